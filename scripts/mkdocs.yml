site_name: simstudy
docs_dir: ../docs
site_dir: ../outputs/site
# The site is read from a folder, with no server and no network.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]
hooks: [site_pages.py]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_if_no_docstring: true
            show_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            heading_level: 3
nav:
  - Start:
      - What it is for: index.md
      - Tutorial: tutorial.md
      - Gallery: gallery.md
  - Guides:
      - Choose a design for your frame: own_frame.md
      - From targets to estimates: targets_to_estimates.md
      - Read your file: frames.md
      - Simulate a whole survey: surveys.md
      - Use several samples: several_samples.md
      - Repeat a survey: repeated_surveys.md
      - Use a model: models.md
      - Sample a map: spatial.md
      - Lists, wrong answers and outliers: errors.md
      - Choose a variance: variances.md
      - Make up a population: formulas.md
      - Plan strata and clusters: planning.md
      - Estimate from a real sample: estimating.md
      - Get tables and reports: reports.md
      - Use Python, and add a part: python.md
      - Run a long study: long_runs.md
  - Reference:
      - Keys: config.md
      - Python: api.md
      - Methods: methods.md
      - Measures and files: output.md
      - Shipped frames: populations.md
      - Speed: performance.md
      - Promises and upgrading: upgrading.md
  - The five papers:
      - Verdicts: papers/README.md
      - Henry and Valliant: papers/henry_valliant.md
      - Ash: papers/ash.md
      - Kareem and others: papers/kareem.md
      - Casady and Lepkowski: papers/casady_lepkowski.md
      - Zaino: papers/zaino.md
      - Their conclusions, tested: papers/conclusions.md
  - The project:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - Licence: licence.md
not_in_nav: papers/tables/*
