# The quantiles at estimand.p
_target_: simstudy.estimands.Quantile
