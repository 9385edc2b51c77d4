# The change in a brand's share between two periods of a panel
# Paper: Zaino
_target_: simstudy.estimators.ShareChange
