# The totals that suit every design
ht: {_target_: simstudy.estimators.HorvitzThompson}
ratio: {_target_: simstudy.estimators.Ratio}
greg: {_target_: simstudy.estimators.Greg}
