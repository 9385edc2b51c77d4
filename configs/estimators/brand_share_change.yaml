# The change in a brand's share between two periods of a panel
_target_: simstudy.estimators.ShareChange
