# Rows made by formulas alone: set population.size and population.columns
_target_: simstudy.populations.Formula
size: 10000
