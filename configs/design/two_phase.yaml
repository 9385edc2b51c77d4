# Two phases, each srswor or stratified: n1 units, then n2 of them
_target_: simstudy.designs.TwoPhase
n1: 500
first: srswor
second: srswor
