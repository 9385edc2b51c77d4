# @package _global_
# Ash: optimal and calibration estimators for two-phase designs
# Paper: Ash
name: ash
view: ash
replicates: 100000
grid:
  - population: [es_12, es_1, es_2]
    design: two_phase
    n2: 200
    estimators: [calibration_cases, half_centred_cases, optimal_cases]
