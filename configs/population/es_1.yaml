# Estevao and Särndal's population with y = sqrt(2) x1 + e
# Paper: Ash
_target_: simstudy.populations.EstevaoSarndal
b1: 1.4142135623730951
b2: 0.0
size: 1000
shape: 9.0
scale: 10.0
error_sd: 25.0
