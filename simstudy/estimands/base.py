"""What the engine, the estimators and a user's plug-ins know of estimands."""

from simstudy.estimands.estimand import Estimand, Observed, Quotient
from simstudy.estimands.questions import Block, Questions, Target, breakdown_of

__all__ = ["Block", "Estimand", "Observed", "Questions", "Quotient", "Target", "breakdown_of"]
