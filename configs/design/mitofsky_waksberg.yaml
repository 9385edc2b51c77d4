# Two-stage dialling that screens out empty banks
_target_: simstudy.designs.Dialling
scheme: mitofsky_waksberg
cost_ratio: 10.0
