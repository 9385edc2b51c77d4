# Which rotation suits a monthly level, a monthly change and a yearly change?
defaults:
  - override /population: labour_force
  - override /design: srswor
name: rotation
n: 600
estimand: mean
estimand.change: [0, 1, 12]
# The coefficients that suit employment, which changes slowly
estimators.composite.k: 0.7
estimators.composite.a: 0.4
grid:
  - {label: 6 months, design.rotation: [6], estimators: [weighted, composite]}
  - {label: 4-8-4, design.rotation: [4, 8, 4], estimators: [weighted, composite]}
  - {label: 2-10-2, design.rotation: [2, 10, 2], estimators: [weighted, composite]}
  - {label: independent, design.overlap: independent, estimators: [weighted]}
