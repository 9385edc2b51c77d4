# Stratified dialling that leaves out the last stratum
# Paper: Casady and Lepkowski
_target_: simstudy.designs.Dialling
scheme: truncated
cost_ratio: 10.0
