# Gini's coefficient
_target_: simstudy.estimands.Gini
