# pps with replacement
_target_: simstudy.designs.Ppswr
power: 0.5
