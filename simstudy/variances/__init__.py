"""Variance methods, for any estimand after any weighting."""

from simstudy.variances.base import Linearised, Variance
from simstudy.variances.by_model import Model, Rubin
from simstudy.variances.resampling import Bootstrap, Brr, Jackknife, SuccessiveDifferences

__all__ = ["Bootstrap", "Brr", "Jackknife", "Linearised", "Model", "Rubin", "SuccessiveDifferences", "Variance"]
