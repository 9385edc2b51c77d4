# Is every variance and interval right, or marked? Each pair of parts meets, on a generated and on a real frame
# A list is named by & where it first stands, and used again by *. A new part joins the list of its kind.
name: validation
view: validation
interval: auto
replicates: 1000
save_replicates: false
batch_size: 250
estimand.regression.terms: [x]
estimand.poverty.share: 0.85
estimand.poverty.alpha: [0, 1]
variances.resamples: 50
variances.rows: 64
estimators:
  no_steps: {_target_: &recipe simstudy.estimators.Weighted}
  classes: {_target_: *recipe, steps: {classes: {}}}
  fitted_chances: {_target_: *recipe, steps: {propensity: {}}}
  known_chances: {_target_: *recipe, steps: {propensity: {known: true}}}
  poststratify: {_target_: *recipe, steps: {poststratify: {}}}
  rake: {_target_: *recipe, steps: {rake: {categories: [kind, half]}}}
  calibrate: {_target_: *recipe, steps: {calibrate: {}}}
  trim: {_target_: *recipe, steps: {classes: {}, trim: {upper: 1.5}}}
  equalise: {_target_: *recipe, steps: {equalise: {}}}
  impute_mean: {_target_: *recipe, steps: {impute: {method: mean}}}
  impute_ratio: {_target_: *recipe, steps: {impute: {method: ratio}}}
  impute_regression: {_target_: *recipe, steps: {impute: {method: regression}}}
  hot_deck: {_target_: *recipe, steps: {impute: {method: hot_deck}}}
  nearest: {_target_: *recipe, steps: {impute: {method: nearest}}}
  predictive_mean: {_target_: *recipe, steps: {impute: {method: predictive_mean}}}
  calibrate_by: {_target_: *recipe, steps: {calibrate: {by: half}}}
  floor: {_target_: *recipe, steps: {classes: {}, trim: {lower: 0.95}}}
  cap: {_target_: *recipe, steps: {classes: {}, winsorise: {upper: 20}}}
  kokic_bell: {_target_: *recipe, steps: {classes: {}, winsorise: {}}}
  raked_composite: {_target_: simstudy.estimators.Composite, steps: {classes: {}, rake: {categories: [kind, half]}}}
  # These read the sample that is called other
  chances_against: {_target_: *recipe, steps: {propensity: {using: other}}}
  calibrate_to: {_target_: *recipe, steps: {calibrate: {using: other}}}
  rake_to: {_target_: *recipe, steps: {rake: {using: other, categories: [kind, half]}}}
  poststratify_to: {_target_: *recipe, steps: {poststratify: {using: other}}}
  predict_for: {_target_: *recipe, steps: {mass_impute: {}}}
  nearest_for: {_target_: *recipe, steps: {mass_impute: {method: nearest}}}
  hot_deck_for: {_target_: *recipe, steps: {mass_impute: {method: hot_deck}}}
  hartley: {_target_: *recipe, steps: {classes: {}, combine: {}}}
  single_frame: {_target_: *recipe, steps: {classes: {}, combine: {method: single_frame}, rake: {}}}

grid:
  # Each design with each pattern of unit response, for every estimand
  - estimand: &estimands [total, mean, ratio, quantile, gini, poverty, regression]
    estimators: [classes]
    cross:
      - &frames
        - &generated
          population: formula
          population.size: 8000
          population.categories: [kind]
          population.columns: &columns
            cluster: groups(1000)
            zone: groups(36)
            kind: choice([1, 2])
            half: choice([1, 2])
            x: 1 + lognormal(0, 0.5)
            x1: x
            x2: x + uniform()
            y: 2 * x + kind + normal(0, 0.5, per=cluster) + sqrt(x) * gamma(4, 0.5)
            s: uniform(0, 2)
            chance: expit(0.3 * x + 0.4 * kind, mean=0.05)
          n: 400
          design.n1: 1600
          design.take: 5
        # The share of adults with a college education, whose skewness is 1.6, and the log of the population
        - &real
          population: midwest
          population.categories: [kind]
          population.columns:
            cluster: groups(146)
            zone: 1 + floor((cluster - 1) * 36 / 146)
            kind: metro
            half: state in ["IL", "WI"]
            x: log(population / 1000)
            x1: x
            x2: x + 5 * below_poverty / population
            y: 100 * college_adults / adults
            s: 20 * below_poverty / population
            chance: expit(0.2 * x + 0.4 * kind, mean=150 / 437)
          n: 150
          design.n1: 300
          design.take: 2
      - &designs
        - design: &in_one_stage [srswor, srswr, ppswor, ppswr, systematic, pareto, sampford, conditional_poisson,
                                 brewer, tille, pivotal, cube]
        - design: &others [bernoulli, poisson, stratified, ppstrat, weighted_balance]
        - &spatial {design: [local_pivotal, local_cube, grts], design.spread: [x, s]}
        - &census {design: census}
        - &clusters {design: [cluster, two_stage], design.cluster: cluster, n: 72}
        - &two_phases {design: [two_phase, two_phase_stratified, two_phase_doubly_stratified]}
      - &unit_patterns
        - &full {response.unit: 1}
        - &even {response.unit: 0.8}
        - &by_kind {response.unit: "where(kind == 1, 0.65, 0.9)"}
        - &by_cluster {response.unit: 0.85, response.per: cluster}

  # Each design with each step, under item nonresponse
  - estimand: mean
    estimators: &steps [no_steps, classes, fitted_chances, known_chances, poststratify, rake, calibrate, trim, equalise,
                        impute_mean, impute_ratio, impute_regression, hot_deck, nearest, predictive_mean, calibrate_by,
                        floor, cap, kokic_bell]
    cross: [*frames, *designs, [&items {response.unit: 0.9, response.items.y: 0.8}]]

  # The same for the dialling designs, which need a frame of telephone numbers
  - estimand: *estimands
    estimators: [classes]
    cross:
      - &dialling
        - population: two_stratum
          population.banks: 400
          population.categories: [kind]
          population.columns: *columns
          design: [simple_dialling, stratified_dialling, truncated_dialling, mitofsky_waksberg, mixed_dialling]
          n: 1000
      - *unit_patterns
  - {estimand: mean, estimators: *steps, cross: [*dialling, [*items]]}

  # Each design with each replicate method. BRR needs two draws in each stratum
  - estimand: [total, mean]
    estimators: [known_chances]
    variances: [jackknife, bootstrap, successive_differences]
    response.unit: 0.75
    cross: [*frames, [{design: *in_one_stage}, {design: *others}, *spatial, *census, *clusters, *two_phases]]
  - &half_samples
    estimand: [total, mean]
    estimators: [known_chances]
    variances: [brr]
    response.unit: 0.7
    design.by: zone
    design.allocation: equal
    n: 72
    cross: [*frames, [{design: *in_one_stage}, *spatial, *clusters]]
  # Few pairs of counties are balanced
  - {<<: *half_samples, cross: [[*generated], [{design: weighted_balance}]]}
  - {<<: *half_samples, design.by: null, cross: [*frames, [{design: ppstrat, design.per_stratum: 2}]]}

  # Each pattern with each step and estimand
  - estimand: *estimands
    estimators: *steps
    design: srswor
    design.by: half
    cross: [*frames, &patterns [*full, *even, *by_kind, *by_cluster, *items]]

  # Each replicate method with each step, and with each pattern and estimand
  - estimand: mean
    estimators: *steps
    variances: &replicate_methods [jackknife, bootstrap, brr, successive_differences]
    design: cluster
    cross: [*frames, &in_twos [{design.cluster: cluster, design.by: zone, design.allocation: equal, n: 72}], [*items]]
  - estimand: *estimands
    estimators: [classes]
    variances: *replicate_methods
    design: two_stage
    cross: [*frames, *in_twos, *patterns]

  # A second phase of each kind from a first of each kind, with and without what the first observed
  - label: phases
    estimand: [total, mean]
    estimators: [classes, calibrate_to]
    variances: [linearised, bootstrap]
    design.parent: other
    response.unit: 0.9
    cross:
      - [{<<: *generated, n: 200, samples.other.n: 600}, {<<: *real, n: 100, samples.other.n: 200}]
      - - {design: pareto}
        - {design: poisson, samples.other.design: pareto}
        - {design: srswor, design.by: half, samples.other.design: poisson, samples.other.response.unit: 0.9}
  - label: phases
    estimand: *estimands
    estimators: [no_steps, rake_to]
    design.parent: other
    cross:
      - [{<<: *generated, samples.other.design: cluster, samples.other.design.cluster: cluster, samples.other.n: 150}]
      - [{design: ppswor}, {design: cluster, design.cluster: cluster, n: 72}]

  # Volunteers, with a true model of who volunteers, against a reference sample of units or of clusters
  - &volunteers
    label: volunteers
    estimand: *estimands
    estimators: [no_steps, chances_against, doubly_robust]
    design: poisson
    design.measure: chance
    design.volunteer: true
    cross:
      - *frames
      - - &of_units {samples.other.design: pareto, samples.other.n: 300}
        - {samples.other.design: cluster, samples.other.design.cluster: cluster, samples.other.n: 72,
           samples.other.response.unit: 0.8}
  - {<<: *volunteers, label: resampled volunteers, estimand: [total, quantile], variances: [bootstrap],
     cross: [[*generated], [{samples.other.n: 300}]]}
  # With a true model of y too, and with cells where the volunteers are a fair sample
  - {<<: *volunteers, label: true outcome, estimand: [total, mean], variances: [linearised, bootstrap],
     estimators: [chances_against, doubly_robust, calibrate_to, predict_for, nearest_for], cross: [[*generated], [*of_units]]}
  - {<<: *volunteers, label: fair volunteers, design: bernoulli, estimators: [rake_to, poststratify_to, hot_deck_for],
     cross: [*frames, [*of_units]]}

  # Two lists, one list that misses some, units that do not count, and wrong answers
  - label: two lists
    estimand: *estimands
    estimators: [classes, hartley, single_frame]
    variances: [linearised, bootstrap]
    design.listed: x < quantile(x, 0.8)
    samples.other.design.listed: x > quantile(x, 0.4)
    samples.other.n: 120
    cross: [*frames, [{design: pareto, samples.other.design: poisson, response.unit: 0.8}]]
  - label: errors
    estimand: *estimands
    estimators: [classes, calibrate]
    design: srswor
    response.unit: 0.8
    cross: [*frames, [{population.eligible: cluster % 5 > 0}, {response.reported.y: "y * lognormal(0, 0.2)"}]]
  - {label: robust, estimand: total, estimators: [robust], cross: [*frames, [{design: [srswor, pareto, poisson]}, *clusters]]}

  # Repeated surveys: each way to overlap with each estimand, and then with steps and replicate methods
  - &waves
    label: waves
    estimand: *estimands
    estimand.change: 1
    estimators: [classes]
    population.waves: 2
    population.next: {y: "y * lognormal(0.02, 0.15)", x: "x * lognormal(0, 0.05)"}
    response.unit: 0.85
    cross:
      - *frames
      - &overlaps
        - {design: [srswor, pareto], design.overlap: [panel, independent, positive, negative]}
        - {design: poisson, design.overlap: [positive, negative]}
        - {design: srswor, design.by: half, design.rotation: [3], n: 120}
        - {design: pareto, design.rotation: [2, 1, 1], n: 120}
        - {design: two_stage, design.cluster: cluster, design.rotation: [4], n: 72}
  - {<<: *waves, label: resampled waves, estimand: mean, estimators: [rake, impute_regression],
     variances: [linearised, bootstrap], response.items.y: 0.9}
  - <<: *waves
    label: composites
    estimand: [total, mean, ratio]
    estimand.change: [0, 1]
    estimators: [raked_composite]
    variances: [linearised, bootstrap]
    population.waves: 3
    response.unit: "where(responded_before, 0.9, 0.7)"
    design.rotation: [4]
    cross: [*frames, [{design: pareto, n: 120}, {design: two_stage, design.cluster: cluster, n: 72}]]
