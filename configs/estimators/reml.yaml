# Gamma by restricted maximum likelihood, and the totals that use it
# Paper: Henry and Valliant
gamma_reml: {_target_: simstudy.estimators.Gamma, rule: reml}
blup_linear_reml: {_target_: simstudy.estimators.WorkingModelTotal, kind: blup, model: linear, gamma: reml}
greg_linear_reml: {_target_: simstudy.estimators.WorkingModelTotal, kind: greg, model: linear, gamma: reml}
