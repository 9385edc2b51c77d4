# A study to start from
# Run it with: COMMAND
defaults:
  - override /population: my_population   # or households; see `simstudy list`
  - override /design: two_stage

name: NAME
replicates: 1000

design:
  cluster: village
  take: 10                                 # persons in each village
n: [20, 40]                                # villages; a list gives a scenario for each

response:
  unit: expit(1.5 - 0.8 * young)           # each person's chance of responding

estimand: mean                             # or a list of total, mean, ratio, quantile, gini, regression
estimand.by: region                        # also within each region
estimators: [weighted, my_weights]
variances: [linearised, jackknife]
interval: auto
