# The local pivotal method, spread over design.spread
_target_: simstudy.designs.LocalPivotal
power: 0.5
