# Exact pps of the greatest entropy
_target_: simstudy.designs.ConditionalPoisson
power: 0.5
