# Raked to the margins of population.categories
_target_: simstudy.estimators.Weighted
steps:
  rake: {}
