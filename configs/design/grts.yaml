# Generalised random-tessellation stratified sampling, spread over design.spread
_target_: simstudy.designs.Grts
power: 0.5
