by_class: {_target_: simstudy.estimators.Weighted, steps: {classes: {categories: [sex]}}}
fitted: {_target_: simstudy.estimators.Weighted, steps: {propensity: {columns: [age], categories: [sex]}}}
known: {_target_: simstudy.estimators.Weighted, steps: {propensity: {known: true}}}
cells: {_target_: simstudy.estimators.Weighted, steps: {poststratify: {categories: [sex, age_group]}}}
margins: {_target_: simstudy.estimators.Weighted, steps: {rake: {categories: [sex, age_group]}}}
linear: {_target_: simstudy.estimators.Weighted, steps: {calibrate: {categories: [sex]}}}
raking: {_target_: simstudy.estimators.Weighted, steps: {calibrate: {categories: [sex], distance: raking}}}
logit: {_target_: simstudy.estimators.Weighted, steps: {calibrate: {categories: [sex], distance: logit, bounds: [0.2, 6]}}}
bounded: {_target_: simstudy.estimators.Weighted, steps: {calibrate: {categories: [sex], bounds: [0.8, 3]}}}
trimmed: {_target_: simstudy.estimators.Weighted, steps: {trim: {upper: 1.5}}}
equal: {_target_: simstudy.estimators.Weighted, steps: {equalise: {}}}
chain: {_target_: simstudy.estimators.Weighted, steps: [{propensity: {columns: [age], categories: []}}, {rake: {categories: [sex, age_group]}}, {trim: {upper: 2}}, {calibrate: {categories: []}}]}
