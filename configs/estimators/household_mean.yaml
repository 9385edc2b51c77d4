# The mean per household, from a sample of telephone numbers
# Paper: Casady and Lepkowski
_target_: simstudy.estimators.Share
