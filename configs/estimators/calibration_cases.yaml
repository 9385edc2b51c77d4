# Estevao and Särndal's ten cases; C4 is ht
# Paper: Ash
ht: {_target_: simstudy.estimators.HorvitzThompson}
calibration_A1: {_target_: simstudy.estimators.Calibration, case: A1}
calibration_A2: {_target_: simstudy.estimators.Calibration, case: A2}
calibration_A3: {_target_: simstudy.estimators.Calibration, case: A3}
calibration_A4: {_target_: simstudy.estimators.Calibration, case: A4}
calibration_B1: {_target_: simstudy.estimators.Calibration, case: B1}
calibration_B2: {_target_: simstudy.estimators.Calibration, case: B2}
calibration_C1: {_target_: simstudy.estimators.Calibration, case: C1}
calibration_C2: {_target_: simstudy.estimators.Calibration, case: C2}
calibration_C3: {_target_: simstudy.estimators.Calibration, case: C3}
