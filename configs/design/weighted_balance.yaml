# ppswor samples that are balanced on N and the total of x
# Paper: Henry and Valliant
_target_: simstudy.designs.WeightedBalance
power: 0.5
tolerance: 0.125
max_tries: 10000
