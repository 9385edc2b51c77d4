# Pareto pps
_target_: simstudy.designs.Pareto
power: 0.5
