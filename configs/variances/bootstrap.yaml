# Rao and Wu's rescaled bootstrap, with resamples=200
_target_: simstudy.variances.Bootstrap
