# Henry and Valliant's population with gamma = 2
# Paper: Henry and Valliant
_target_: simstudy.populations.Hmt
gamma: 2.0
size: 10000
scale: 0.5
