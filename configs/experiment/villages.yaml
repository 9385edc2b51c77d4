# How many villages, and how many households in each, for the same money?
defaults:
  - override /population: households
  - override /design: two_stage
name: villages
design:
  by: region
  cluster: village
  first: sampford
  second: {_target_: simstudy.designs.Cluster, cluster: household, cluster_cost: 20}
  cluster_cost: 200
  take: 10
# Each costs about 24,000.
grid:
  - {n: 100, design.take: 2}
  - {n: 80, design.take: 5}
  - {n: 60, design.take: 10}
  - {n: 40, design.take: 20}
  - {n: 24, design.take: 40}
estimand: mean
estimand.of: [income, poor]
interval: t
