# Hartley and Rao's pps: systematic from the shuffled frame
_target_: simstudy.designs.Ppswor
power: 0.5
