# For small areas: a weighted regression's mean prediction
_target_: simstudy.estimators.Synthetic
