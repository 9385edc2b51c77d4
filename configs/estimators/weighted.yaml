# The design weights as they are; its mean is Hájek's
_target_: simstudy.estimators.Weighted
steps: {}
