# A generated stand-in for Kareem and others' Data 3 (grants to councils)
# Paper: Kareem and others
_target_: simstudy.populations.StandIn
size: 774
minimum: 72.2
maximum: 365.0
mean: 108.96
variance: 700.61
skewness: 3.239
