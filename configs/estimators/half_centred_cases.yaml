# The variants that regenerate Ash's Table 5; not for use
# Paper: Ash
half_centred_1a: {_target_: simstudy.estimators.Optimal, all: [x1], half_centred: true}
half_centred_1b: {_target_: simstudy.estimators.Optimal, overall: [x1], half_centred: true}
half_centred_1c: {_target_: simstudy.estimators.Optimal, first: [x1], half_centred: true}
half_centred_1d_x1x2: {_target_: simstudy.estimators.Optimal, second: [x1, x2], half_centred: true}
half_centred_1d_x1: {_target_: simstudy.estimators.Optimal, second: [x1], half_centred: true}
half_centred_1d_x2: {_target_: simstudy.estimators.Optimal, second: [x2], half_centred: true}
half_centred_2a: {_target_: simstudy.estimators.Optimal, all: [x1], first: [x2], half_centred: true}
half_centred_2b: {_target_: simstudy.estimators.Optimal, overall: [x1], first: [x2], half_centred: true}
half_centred_2c: {_target_: simstudy.estimators.Optimal, all: [x1], second: [x2], half_centred: true}
half_centred_2d: {_target_: simstudy.estimators.Optimal, overall: [x1], second: [x2], half_centred: true}
half_centred_2e: {_target_: simstudy.estimators.Optimal, first: [x1], second: [x2], half_centred: true}
