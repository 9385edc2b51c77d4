# A population made by formulas, in the order written
# For a file of your own, use _target_: simstudy.populations.File with path: and y: in place of size:
_target_: simstudy.populations.Formula
size: 20000
categories: [young, region]                # the columns to weight on
columns:
  icc: 0.1                                 # a constant; sweep it with -m population.columns.icc=0,0.1,0.3
  village: groups(400)
  region: groups(4)
  young: bernoulli(0.3)
  y: 10 - young + normal(0, sqrt(icc), per=village) + normal(0, sqrt(1 - icc))
