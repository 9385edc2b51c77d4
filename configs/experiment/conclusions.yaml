# @package _global_
# The papers' conclusions, tested over many populations
# Paper: all five
name: conclusions
view: conclusions
replicates: 2000
population_draws: 20
skip_inapplicable: true
save_replicates: false
grid:
  - population: [hmt_gamma_3_4, hmt_gamma_2]
    n: 100
    strategy: [A, C]
    design: [ppswor, ppstrat, weighted_balance]
  - population: [hmt_gamma_3_4, hmt_gamma_2]
    n: 100
    strategy: [B, D]
    design: [srswor, ppswor, ppstrat, weighted_balance]
  - population: [es_12, es_1, es_2]
    design: [two_phase, two_phase_stratified, two_phase_doubly_stratified]
    n2: 200
    estimators: [calibration_cases, intercept_cases, optimal_cases]
  - population: data1
    n: 48
    <<: &rules
      design: stratified
      strata: [2, 3, 4, 5, 6]
      method: [cum_root_f, geometric, moving_average, optimal]
      estimators: stratified_mean
  - population: data2
    n: 57
    <<: *rules
  - population: [data3, data4]
    n: 258
    <<: *rules
