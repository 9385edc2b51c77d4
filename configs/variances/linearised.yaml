# By Taylor linearisation, over all stages
_target_: simstudy.variances.Linearised
