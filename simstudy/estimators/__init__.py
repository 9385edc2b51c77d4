"""Estimators."""

from simstudy.estimators.areas.fay_herriot import FayHerriot
from simstudy.estimators.areas.unit_level import NestedError, Synthetic
from simstudy.estimators.base import Estimator
from simstudy.estimators.greg import Greg
from simstudy.estimators.henry_valliant.gamma import Gamma
from simstudy.estimators.henry_valliant.totals import WorkingModelTotal
from simstudy.estimators.ht import HorvitzThompson
from simstudy.estimators.model_assisted import ModelAssisted
from simstudy.estimators.ratio import Ratio, Share, ShareChange
from simstudy.estimators.robust import Robust
from simstudy.estimators.two_phase import Calibration, Optimal
from simstudy.estimators.waves.composite import Composite
from simstudy.estimators.weighted import Weighted
from simstudy.estimators.with_samples import Combined, DoublyRobust, MassImputed, PseudoWeighted

__all__ = [
    "Calibration",
    "Combined",
    "Composite",
    "DoublyRobust",
    "Estimator",
    "FayHerriot",
    "Gamma",
    "Greg",
    "HorvitzThompson",
    "MassImputed",
    "ModelAssisted",
    "NestedError",
    "Optimal",
    "PseudoWeighted",
    "Ratio",
    "Robust",
    "Share",
    "ShareChange",
    "Synthetic",
    "Weighted",
    "WorkingModelTotal",
]
