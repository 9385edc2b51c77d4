# Each unit on its own, in proportion to size; n is the expected size
_target_: simstudy.designs.Poisson
power: 0.5
