# A generated stand-in for Kareem and others' Data 1 (students' scores)
# Paper: Kareem and others
_target_: simstudy.populations.StandIn
size: 145
minimum: 44.7
maximum: 68.8
mean: 55.48
variance: 20.05
skewness: 0.712
