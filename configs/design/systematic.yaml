# Systematic pps from the frame sorted by x
_target_: simstudy.designs.Systematic
power: 0.5
