# A brand's share, with the linearised and the binomial variance
# Paper: Zaino
_target_: simstudy.estimators.Share
binomial: true
