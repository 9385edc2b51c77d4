# For small areas: Battese, Harter and Fuller's EBLUP, or with transform=log Molina and Rao's predictor
_target_: simstudy.estimators.NestedError
