# A weighting recipe, whose steps run in the order written
_target_: simstudy.estimators.Weighted
steps:
  classes: {categories: [young]}           # or propensity, or impute
  rake: {}                                 # on population.categories
  trim: {upper: 4}                         # times the mean weight
