# @package _global_
name: own
sizes: {small: 10}
grid:
  - population: lognormal
    design: [paid, pareto]
    design.power: [0.5, 1.0]
    n: ${sizes.small}
    estimators: [ht, capped]
