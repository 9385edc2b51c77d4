# The totals that need no true gamma
ht: {_target_: simstudy.estimators.HorvitzThompson}
ratio: {_target_: simstudy.estimators.Ratio}
greg: {_target_: simstudy.estimators.Greg}
blup_linear_estimated: {_target_: simstudy.estimators.WorkingModelTotal, kind: blup, model: linear, gamma: estimated}
greg_linear_estimated: {_target_: simstudy.estimators.WorkingModelTotal, kind: greg, model: linear, gamma: estimated}
blup_minimal_estimated: {_target_: simstudy.estimators.WorkingModelTotal, kind: blup, model: minimal, gamma: estimated}
greg_minimal_estimated: {_target_: simstudy.estimators.WorkingModelTotal, kind: greg, model: minimal, gamma: estimated}
greg_linear_reml: {_target_: simstudy.estimators.WorkingModelTotal, kind: greg, model: linear, gamma: reml}
