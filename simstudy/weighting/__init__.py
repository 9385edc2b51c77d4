"""The steps of a weighting recipe."""

from simstudy.weighting.base import Step
from simstudy.weighting.calibration import Calibrate, Equalise, Poststratify, Rake, Trim
from simstudy.weighting.imputation import Impute
from simstudy.weighting.nonresponse import Classes, Propensity

__all__ = ["Calibrate", "Classes", "Equalise", "Impute", "Poststratify", "Propensity", "Rake", "Step", "Trim"]
