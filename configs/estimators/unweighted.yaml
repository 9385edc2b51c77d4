# The same weight for every respondent
_target_: simstudy.estimators.Weighted
steps:
  equalise: {}
