# @package _global_
# Casady and Lepkowski: stratified telephone designs
# Paper: Casady and Lepkowski
name: casady_lepkowski
view: casady_lepkowski
replicates: 20000
n: 1000
grid:
  - population: two_stratum
    design: [simple_dialling, stratified_dialling, truncated_dialling, mitofsky_waksberg, mixed_dialling]
    cost_ratio: [2, 10, 20]
  - population: three_stratum
    design: [simple_dialling, stratified_dialling, truncated_dialling, mixed_dialling]
    cost_ratio: [2, 10, 20]
