# Sampford's exact pps
_target_: simstudy.designs.Sampford
power: 0.5
