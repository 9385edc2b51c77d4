# Calibrated to N, x, the auxiliaries and the margins of the categories
_target_: simstudy.estimators.Weighted
steps:
  calibrate: {}
