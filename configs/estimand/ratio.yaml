# The ratio of two totals: estimand.of over estimand.over
_target_: simstudy.estimands.Ratio
