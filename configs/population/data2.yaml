# A generated stand-in for Kareem and others' Data 2 (firms' staff)
# Paper: Kareem and others
_target_: simstudy.populations.StandIn
size: 171
minimum: 3
maximum: 3756
mean: 166
variance: 163923
skewness: 6.581
