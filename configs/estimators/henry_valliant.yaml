# Henry and Valliant's nine totals and two estimates of gamma
# Paper: Henry and Valliant
ht: {_target_: simstudy.estimators.HorvitzThompson}
blup_linear_true: {_target_: simstudy.estimators.WorkingModelTotal, kind: blup, model: linear, gamma: 'true'}
greg_linear_true: {_target_: simstudy.estimators.WorkingModelTotal, kind: greg, model: linear, gamma: 'true'}
blup_minimal_true: {_target_: simstudy.estimators.WorkingModelTotal, kind: blup, model: minimal, gamma: 'true'}
greg_minimal_true: {_target_: simstudy.estimators.WorkingModelTotal, kind: greg, model: minimal, gamma: 'true'}
blup_linear_estimated: {_target_: simstudy.estimators.WorkingModelTotal, kind: blup, model: linear, gamma: estimated}
greg_linear_estimated: {_target_: simstudy.estimators.WorkingModelTotal, kind: greg, model: linear, gamma: estimated}
blup_minimal_estimated: {_target_: simstudy.estimators.WorkingModelTotal, kind: blup, model: minimal, gamma: estimated}
greg_minimal_estimated: {_target_: simstudy.estimators.WorkingModelTotal, kind: greg, model: minimal, gamma: estimated}
gamma_linear: {_target_: simstudy.estimators.Gamma, rule: linear}
gamma_minimal: {_target_: simstudy.estimators.Gamma, rule: minimal}
