# Random digit dialling
# Paper: Casady and Lepkowski
_target_: simstudy.designs.Dialling
scheme: simple
cost_ratio: 10.0
