# As B, with gamma rounded
# Paper: Henry and Valliant
_target_: simstudy.strategies.Strategy
pilot: false
rounded: true
step: 0.5
lower: 0.0
fallback: 1.0
upper: 3.0
