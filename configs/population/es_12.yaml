# Estevao and Särndal's population with y = x1 + x2 + e
# Paper: Ash
_target_: simstudy.populations.EstevaoSarndal
b1: 1.0
b2: 1.0
size: 1000
shape: 9.0
scale: 10.0
error_sd: 25.0
