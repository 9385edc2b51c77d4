"""What is estimated: any statistic of weighted data."""

from simstudy.estimands.base import Estimand
from simstudy.estimands.linear import Mean, Ratio, Total
from simstudy.estimands.ordered import Gini, Quantile
from simstudy.estimands.poverty import Poverty
from simstudy.estimands.regression import Regression

__all__ = ["Estimand", "Gini", "Mean", "Poverty", "Quantile", "Ratio", "Regression", "Total"]
