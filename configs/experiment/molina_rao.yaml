# How much does a model gain for poverty in small areas?
# Molina and Rao, "Small Area Estimation of Poverty Indicators", section 7.1. Theirs has 10,000 populations, which share
# their x's and their sample. Each of ours has its own.
defaults:
  - override /population: formula
  - override /design: stratified
name: molina_rao
pool: true
population_draws: 2000
replicates: 1
save_replicates: false
population:
  size: 20000
  y: welfare
  auxiliaries: [x1, x2]
  columns:
    area: groups(80)
    x1: bernoulli(0.3 + 0.5 * area / 80)
    x2: bernoulli(0.2)
    welfare: exp(3 + 0.03 * x1 - 0.04 * x2 + normal(0, 0.15, per=area) + normal(0, 0.5))
design: {by: area, allocation: equal}
n: 4000
estimand: poverty
estimand.by: area
estimand.line: 12
estimand.alpha: [0, 1]
# With resamples above 0, the two models also have their bootstrap's MSE estimate and intervals.
estimators:
  direct: {_target_: simstudy.estimators.Weighted}
  best_predictor: {_target_: simstudy.estimators.NestedError, transform: log, resamples: 0}
  ell: {_target_: simstudy.estimators.Synthetic, transform: log, resamples: 0}
