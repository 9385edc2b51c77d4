# Henry and Valliant's population with gamma = 3/4
# Paper: Henry and Valliant
_target_: simstudy.populations.Hmt
gamma: 0.75
size: 10000
scale: 0.25
