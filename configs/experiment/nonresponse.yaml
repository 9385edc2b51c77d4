# Which weighting removes nonresponse bias?
defaults:
  - override /population: households
  - override /design: cluster
name: nonresponse
design: {by: region, cluster: household}
n: 1000
population:
  auxiliaries: [urban]
# Richer and urban households respond less. The register's income tells only part of that.
response:
  unit: expit(-0.8 * log(income) - 0.5 * urban, mean=0.6)
  per: household
estimand: mean
estimand.of: [income, poor]
estimators:
  no_adjustment: {_target_: simstudy.estimators.Weighted}
  raked_on_demography:
    _target_: simstudy.estimators.Weighted
    steps: {rake: {}}
  calibrated_on_register:
    _target_: simstudy.estimators.Weighted
    steps: {calibrate: {distance: raking}}
  propensity_then_raked:
    _target_: simstudy.estimators.Weighted
    steps: {propensity: {}, rake: {}}
  true_chances:
    _target_: simstudy.estimators.Weighted
    steps: {propensity: {known: true}}
