# Dialling within strata, at the optimal allocation
# Paper: Casady and Lepkowski
_target_: simstudy.designs.Dialling
scheme: stratified
cost_ratio: 10.0
