"""Estimators."""

from simstudy.estimators.base import Estimator
from simstudy.estimators.greg import Greg
from simstudy.estimators.henry_valliant.gamma import Gamma
from simstudy.estimators.henry_valliant.totals import WorkingModelTotal
from simstudy.estimators.ht import HorvitzThompson
from simstudy.estimators.model_assisted import ModelAssisted
from simstudy.estimators.ratio import Ratio, Share, ShareChange
from simstudy.estimators.two_phase import Calibration, Optimal
from simstudy.estimators.weighted import Weighted

__all__ = [
    "Calibration",
    "Estimator",
    "Gamma",
    "Greg",
    "HorvitzThompson",
    "ModelAssisted",
    "Optimal",
    "Ratio",
    "Share",
    "ShareChange",
    "Weighted",
    "WorkingModelTotal",
]
