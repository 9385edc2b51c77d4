# Balanced repeated replication for two units a stratum, with Fay's rho=0
_target_: simstudy.variances.Brr
