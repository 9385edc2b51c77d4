# The AK composite of a rotating survey: this wave, and the last composite moved on by the units that stayed
_target_: simstudy.estimators.Composite
k: 0.4
a: 0.2
