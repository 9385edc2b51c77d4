# For small areas: Fay and Herriot's EBLUP, from the areas' direct estimates
_target_: simstudy.estimators.FayHerriot
