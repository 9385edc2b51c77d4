"""Estimators."""

from simstudy.estimators.base import Estimator
from simstudy.estimators.gamma import Gamma
from simstudy.estimators.greg import Greg
from simstudy.estimators.ht import HorvitzThompson
from simstudy.estimators.ratio import Ratio, Share, ShareChange
from simstudy.estimators.regression import WorkingModelTotal
from simstudy.estimators.two_phase import Calibration, Optimal

__all__ = [
    "Calibration",
    "Estimator",
    "Gamma",
    "Greg",
    "HorvitzThompson",
    "Optimal",
    "Ratio",
    "Share",
    "ShareChange",
    "WorkingModelTotal",
]
