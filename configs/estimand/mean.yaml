# The mean, or a proportion
_target_: simstudy.estimands.Mean
