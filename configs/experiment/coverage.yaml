# Which variance estimator covers, for a mean, a median and a Gini coefficient?
defaults:
  - override /population: households
  - override /design: two_stage
name: coverage
population:
  columns:
    zone: cut(village, [50, 90, 130, 170, 210, 250, 290, 330, 370, 410, 455])
design: {by: zone, allocation: equal, cluster: village, first: sampford, take: 20}
n: 24
estimand: [mean, quantile, gini]
estimators: [raked]
variances: [linearised, jackknife, bootstrap, brr]
interval: t
