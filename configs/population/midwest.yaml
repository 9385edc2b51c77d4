# 437 Midwest counties: adults with a college education on population
_target_: simstudy.populations.File
path: shipped:midwest.csv
x: population
y: college_adults
