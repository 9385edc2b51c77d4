# Delete one first-stage unit within its stratum
_target_: simstudy.variances.Jackknife
