# Stratified, with Mitofsky-Waksberg in the strata where it pays
_target_: simstudy.designs.Dialling
scheme: mixed
cost_ratio: 10.0
