# Brewer's exact pps
_target_: simstudy.designs.Brewer
power: 0.5
