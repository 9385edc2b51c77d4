"""The base class of each group's parts."""

from typing import Any

from simstudy.designs.base import Design
from simstudy.estimands import Estimand
from simstudy.estimators.base import Estimator
from simstudy.populations.base import Population
from simstudy.response import Response
from simstudy.strategies import BaseStrategy
from simstudy.variances import Variance

BASES: dict[str, Any] = {
    "population": Population,
    "design": Design,
    "strategy": BaseStrategy,
    "estimators": Estimator,
    "estimand": Estimand,
    "variances": Variance,
    "response": Response,
}
