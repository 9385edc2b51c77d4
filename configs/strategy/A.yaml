# A pilot sample estimates gamma and sets the size measure
# Paper: Henry and Valliant
_target_: simstudy.strategies.Strategy
pilot: true
pilot_size: 50
rounded: false
lower: 0.0
fallback: 1.0
upper: 3.0
