# The coefficients of a linear or logistic regression on estimand.terms
_target_: simstudy.estimands.Regression
