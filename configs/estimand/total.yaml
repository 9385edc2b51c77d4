# The total of estimand.of, which is y by default
_target_: simstudy.estimands.Total
