# Does each method that rests on a model hold where its model is true? Every sample has a new population
defaults:
  - override /population: formula
  - override /design: srswor
name: validation_of_models
view: validation
pool: true
population_draws: 1000
replicates: 1
save_replicates: false
estimators:
  synthetic: {_target_: simstudy.estimators.Synthetic}
  fay_herriot: {_target_: simstudy.estimators.FayHerriot}
  nested_error: {_target_: simstudy.estimators.NestedError}
  log_synthetic: {_target_: simstudy.estimators.Synthetic, transform: log, resamples: 20}
  best_predictor: {_target_: simstudy.estimators.NestedError, transform: log, resamples: 20}
  no_steps: {_target_: &recipe simstudy.estimators.Weighted}
  hot_deck: {_target_: *recipe, steps: {impute: {method: hot_deck, times: 5}}}
  ratio: {_target_: *recipe, steps: {impute: {method: ratio, times: 5}}}
  regression: {_target_: *recipe, steps: {impute: {method: regression, times: 5}}}
population.size: 2000
population.columns:
  area: groups(25)
  x: 1 + gamma(4, 0.25) + uniform(per=area)
  y: 5 + x + normal(0, 0.4, per=area) + normal(0, 0.6)
  income: exp(0.3 * x + normal(0, 0.25, per=area) + normal(0, 0.4))
  linear: 1 + 2 * x + normal()
  proportional: 2 * x + sqrt(x) * normal()
  visits: poisson(exp(0.5 * x - 0.5))
  ill: bernoulli(expit(x - 2.5))
n: 400

grid:
  - label: areas
    design: [srswor, poisson]
    estimand: mean
    estimand.by: area
    estimators: [synthetic, fay_herriot, nested_error]
    response.unit: 0.8
  - &of_logs {label: logs, estimand: mean, estimand.of: income, estimand.by: area, estimators: [log_synthetic, best_predictor]}
  - {<<: *of_logs, label: poverty, estimand: poverty, estimand.line: 2, estimand.alpha: [0, 1]}

  - &parameters
    label: linear
    estimand: regression
    estimand.of: linear
    estimand.truth: {(Intercept): 1, x: 2}
    estimators: [no_steps]
    variances: [linearised, model]
    design.fpc: false
  - {<<: *parameters, label: poisson, estimand.family: poisson, estimand.of: visits, estimand.truth: {(Intercept): -0.5, x: 0.5}}
  - {<<: *parameters, label: logistic, estimand.family: logistic, estimand.of: ill, estimand.truth: {(Intercept): -2.5, x: 1}}

  - &imputed
    label: missing by x
    estimand: [total, mean, quantile, gini, regression]
    estimand.of: linear
    estimators: [regression]
    variances: [rubin]
    response.items.linear: expit(x, mean=0.65)
  - {<<: *imputed, label: missing by chance, estimand: [total, mean, quantile, gini], estimators: [hot_deck], response.items.linear: 0.65}
  - {label: in proportion, estimand: [total, ratio], estimand.of: proportional, estimators: [ratio], variances: [rubin],
     response.items.proportional: "expit(x, mean=0.65)"}
