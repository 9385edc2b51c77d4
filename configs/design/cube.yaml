# The cube method, balanced on design.columns
_target_: simstudy.designs.Cube
power: 0.5
