# Dialling within strata, at the optimal allocation
_target_: simstudy.designs.Dialling
scheme: stratified
cost_ratio: 10.0
