# Tillé's exact pps, by elimination
_target_: simstudy.designs.Tille
power: 0.5
