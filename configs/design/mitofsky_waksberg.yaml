# Two-stage dialling that screens out empty banks
# Paper: Casady and Lepkowski
_target_: simstudy.designs.Dialling
scheme: mitofsky_waksberg
cost_ratio: 10.0
