# No pilot: gamma is estimated from the main sample
# Paper: Henry and Valliant
_target_: simstudy.strategies.Strategy
pilot: false
rounded: false
lower: 0.0
fallback: 1.0
upper: 3.0
