# @package _global_
# Which design and estimator suit a frame? Runs all that apply, and ranks them
name: compare
view: compare
replicates: 2000
redraw: true
interval: auto
skip_inapplicable: true
# With an estimand the design weights alone are a choice too: for a mean they are Hájek's estimator, and not ht.
grid:
  - &equal_chances
    unless: [design.cluster, estimand]
    design: [srswor, stratified]
    estimators: practical
  - &by_size
    unless: [design.cluster, estimand]
    design: [ppswor, ppstrat, weighted_balance, systematic, pareto, cube]
    design.power: [0.5, 1.0]
    estimators: practical
  - &on_a_map
    if: design.spread
    unless: [design.cluster, estimand]
    design: [local_pivotal, local_cube, grts]
    design.power: [0.0, 0.5, 1.0]
    estimators: practical
  - &in_clusters
    if: design.cluster
    unless: estimand
    design: two_stage
    design.first: [srswor, sampford]
    design.take: [2, 5, 10, 20, 50]
    estimators: basic
  - {<<: *equal_chances, if: estimand, unless: design.cluster, estimators: [practical, weighted]}
  - {<<: *by_size, if: estimand, unless: design.cluster, estimators: [practical, weighted]}
  - {<<: *on_a_map, if: [design.spread, estimand], unless: design.cluster, estimators: [practical, weighted]}
  - {<<: *in_clusters, if: [design.cluster, estimand], unless: [], estimators: [basic, weighted]}
