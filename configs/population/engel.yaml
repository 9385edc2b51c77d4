# Engel's 235 Belgian households: food expenditure on income
_target_: simstudy.populations.File
path: shipped:engel.csv
x: income
y: foodexp
