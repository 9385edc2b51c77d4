# The optimal and the calibration estimators
defaults:
  - calibration_cases
  - optimal_cases
