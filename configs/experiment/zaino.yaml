# @package _global_
# Zaino: sample sizes for brand shares
# Paper: Zaino
name: zaino
view: zaino
replicates: 10000
grid:
  - population: [consumers, consumer_panel]
    loyalty: [0.0, 0.25, 0.5, 1.0]
    design: srswor
    n: [25, 100, 400, 1700]
