# Stratified dialling that leaves out the last stratum
_target_: simstudy.designs.Dialling
scheme: truncated
cost_ratio: 10.0
