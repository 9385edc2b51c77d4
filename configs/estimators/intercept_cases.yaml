# The calibration cases with an intercept
# Paper: Ash
calibration_A1_intercept: {_target_: simstudy.estimators.Calibration, case: A1, intercept: true}
calibration_A2_intercept: {_target_: simstudy.estimators.Calibration, case: A2, intercept: true}
calibration_A3_intercept: {_target_: simstudy.estimators.Calibration, case: A3, intercept: true}
calibration_A4_intercept: {_target_: simstudy.estimators.Calibration, case: A4, intercept: true}
calibration_B1_intercept: {_target_: simstudy.estimators.Calibration, case: B1, intercept: true}
calibration_B2_intercept: {_target_: simstudy.estimators.Calibration, case: B2, intercept: true}
calibration_C1_intercept: {_target_: simstudy.estimators.Calibration, case: C1, intercept: true}
calibration_C2_intercept: {_target_: simstudy.estimators.Calibration, case: C2, intercept: true}
calibration_C3_intercept: {_target_: simstudy.estimators.Calibration, case: C3, intercept: true}
