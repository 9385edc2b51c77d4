# One unit from each of n strata of equal total size
# Paper: Henry and Valliant
_target_: simstudy.designs.Ppstrat
power: 0.5
