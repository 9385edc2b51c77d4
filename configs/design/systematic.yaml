# Systematic pps from the frame sorted by x, or by design.order
_target_: simstudy.designs.Systematic
power: 0.5
