# @package _global_
# Does Ash's optimal estimator beat calibration under a more complex design?
# Paper: Ash
name: ash_conjecture
view: ash_conjecture
replicates: 20000
grid:
  - population: [es_12, es_1, es_2]
    design: [two_phase, two_phase_stratified, two_phase_doubly_stratified]
    n2: 200
    estimators: [calibration_cases, intercept_cases, optimal_cases]
