# Weighted to the counts in the cells of population.categories
_target_: simstudy.estimators.Weighted
steps:
  poststratify: {}
