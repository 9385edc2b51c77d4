# The local cube method, spread over design.spread and balanced on design.columns
_target_: simstudy.designs.LocalCube
power: 0.5
