# Foster, Greer and Thorbecke's poverty measures, below estimand.line or estimand.share of the median
_target_: simstudy.estimands.Poverty
