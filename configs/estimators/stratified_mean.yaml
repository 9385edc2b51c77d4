# The stratified, or Horvitz-Thompson, estimator of the mean
_target_: simstudy.estimators.HorvitzThompson
mean: true
