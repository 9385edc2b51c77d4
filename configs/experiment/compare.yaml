# @package _global_
# Which design and estimator suit a frame? Runs all that apply, and ranks them
name: compare
view: compare
replicates: 2000
skip_inapplicable: true
grid:
  - design: [srswor, stratified]
    estimators: practical
  - design: [ppswor, ppstrat, weighted_balance, systematic, pareto, cube]
    design.power: [0.5, 1.0]
    estimators: practical
