# A brand's share, with the linearised and the binomial variance
_target_: simstudy.estimators.Share
binomial: true
