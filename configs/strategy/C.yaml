# As A, with gamma rounded
# Paper: Henry and Valliant
_target_: simstudy.strategies.Strategy
pilot: true
pilot_size: 50
rounded: true
step: 0.5
lower: 0.0
fallback: 1.0
upper: 3.0
