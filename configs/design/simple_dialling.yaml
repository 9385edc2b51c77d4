# Random digit dialling
_target_: simstudy.designs.Dialling
scheme: simple
cost_ratio: 10.0
