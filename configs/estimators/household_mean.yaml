# The mean per household, from a sample of telephone numbers
_target_: simstudy.estimators.Share
