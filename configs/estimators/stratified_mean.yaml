# The stratified, or Horvitz-Thompson, estimator of the mean
# Paper: Kareem and others
_target_: simstudy.estimators.HorvitzThompson
mean: true
