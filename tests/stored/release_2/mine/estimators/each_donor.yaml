by_mean: {_target_: simstudy.estimators.Weighted, steps: {impute: {method: mean, categories: [sex]}}}
by_ratio: {_target_: simstudy.estimators.Weighted, steps: {impute: {method: ratio, categories: [sex]}}}
by_regression: {_target_: simstudy.estimators.Weighted, steps: {impute: {method: regression, categories: [sex]}}}
by_hot_deck: {_target_: simstudy.estimators.Weighted, steps: {impute: {method: hot_deck, categories: [sex]}}}
by_nearest: {_target_: simstudy.estimators.Weighted, steps: {impute: {method: nearest, categories: [sex]}}}
by_predictive_mean: {_target_: simstudy.estimators.Weighted, steps: {impute: {method: predictive_mean, categories: [sex]}}}
in_space: {_target_: simstudy.estimators.Weighted, steps: {impute: {method: nearest, columns: [x, age], categories: []}}}
after_classes: {_target_: simstudy.estimators.Weighted, steps: {classes: {categories: [sex]}, impute: {method: hot_deck, categories: [sex]}, rake: {categories: [sex]}}}
