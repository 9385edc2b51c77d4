# @package _global_
# Which design and estimator suit a frame? Runs all that apply, and ranks them
name: compare
view: compare
replicates: 2000
redraw: true
interval: t
skip_inapplicable: true
grid:
  - unless: design.cluster
    design: [srswor, stratified]
    estimators: practical
  - unless: design.cluster
    design: [ppswor, ppstrat, weighted_balance, systematic, pareto, cube]
    design.power: [0.5, 1.0]
    estimators: practical
  - if: design.cluster
    design: two_stage
    design.first: [srswor, sampford]
    design.take: [2, 5, 10, 20, 50]
    estimators: basic
