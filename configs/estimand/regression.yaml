# The coefficients of a linear, logistic or Poisson regression on estimand.terms
_target_: simstudy.estimands.Regression
