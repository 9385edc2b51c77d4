# Simple random sampling without replacement
_target_: simstudy.designs.Srswor
