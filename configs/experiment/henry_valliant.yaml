# @package _global_
# Henry and Valliant: strategies to estimate a measure of heteroscedasticity
# Paper: Henry and Valliant
name: henry_valliant
view: henry_valliant
replicates: 1000
grid:
  - population: [hmt_gamma_3_4, hmt_gamma_2]
    n: [100, 500]
    strategy: [A, C]
    design: [ppswor, ppstrat, weighted_balance]
  - population: [hmt_gamma_3_4, hmt_gamma_2]
    n: [100, 500]
    strategy: [B, D]
    design: [srswor, ppswor, ppstrat, weighted_balance]
