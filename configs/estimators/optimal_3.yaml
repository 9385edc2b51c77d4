# Ash's case 3, with one variable of each kind
# Paper: Ash
_target_: simstudy.estimators.Optimal
overall: [x1]
first: [x2]
second: [x3]
