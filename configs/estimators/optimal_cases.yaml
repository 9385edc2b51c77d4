# Ash's optimal estimators, cases 1a to 2e
# Paper: Ash
optimal_1a: {_target_: simstudy.estimators.Optimal, all: [x1]}
optimal_1b: {_target_: simstudy.estimators.Optimal, overall: [x1]}
optimal_1c: {_target_: simstudy.estimators.Optimal, first: [x1]}
optimal_1d_x1x2: {_target_: simstudy.estimators.Optimal, second: [x1, x2]}
optimal_1d_x1: {_target_: simstudy.estimators.Optimal, second: [x1]}
optimal_1d_x2: {_target_: simstudy.estimators.Optimal, second: [x2]}
optimal_2a: {_target_: simstudy.estimators.Optimal, all: [x1], first: [x2]}
optimal_2b: {_target_: simstudy.estimators.Optimal, overall: [x1], first: [x2]}
optimal_2c: {_target_: simstudy.estimators.Optimal, all: [x1], second: [x2]}
optimal_2d: {_target_: simstudy.estimators.Optimal, overall: [x1], second: [x2]}
optimal_2e: {_target_: simstudy.estimators.Optimal, first: [x1], second: [x2]}
