# Estevao and Särndal's population with y = sqrt(2) x2 + e
# Paper: Ash
_target_: simstudy.populations.EstevaoSarndal
b1: 0.0
b2: 1.4142135623730951
size: 1000
shape: 9.0
scale: 10.0
error_sd: 25.0
