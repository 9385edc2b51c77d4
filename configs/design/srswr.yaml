# Simple random sampling with replacement
_target_: simstudy.designs.Srswr
