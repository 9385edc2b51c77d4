# A difference estimator around any scikit-learn regressor; it needs the models extra
_target_: simstudy.estimators.ModelAssisted
regressor:
  _target_: sklearn.ensemble.RandomForestRegressor
