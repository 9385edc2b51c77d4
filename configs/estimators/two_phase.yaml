# The optimal and the calibration estimators
# Paper: Ash
defaults:
  - calibration_cases
  - optimal_cases
