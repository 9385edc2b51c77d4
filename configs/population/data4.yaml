# A generated stand-in for Kareem and others' Data 4 (populations of local areas)
# Paper: Kareem and others
_target_: simstudy.populations.StandIn
size: 774
minimum: 11.7
maximum: 1277.7
mean: 180
variance: 10281
skewness: 3.218
