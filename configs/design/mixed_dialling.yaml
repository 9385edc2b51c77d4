# Stratified, with Mitofsky-Waksberg in the strata where it pays
# Paper: Casady and Lepkowski
_target_: simstudy.designs.Dialling
scheme: mixed
cost_ratio: 10.0
