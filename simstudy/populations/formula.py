"""A population that is nothing but formulas."""

from typing import Annotated

import numpy as np
from pydantic import Field

from simstudy.core.columns import NoColumns
from simstudy.core.component import Names
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.limits import Size
from simstudy.core.markers import Marker
from simstudy.populations.base import Population


class Formula(Population):
    """`size` rows of `columns`. `x` and `y` name the size measure and the study variable, if they have other names."""

    size: Size = 10_000
    x: str | None = None
    y: str | None = None
    auxiliaries: Annotated[Names, Marker.ONE_LIST] = ()
    gamma: Annotated[float, Field(ge=0, le=10)] | None = None

    def is_generated(self) -> bool:
        return False

    def usual_estimators(self) -> str:
        return "basic"

    def build(self, rng: np.random.Generator) -> Frame:
        if not self.columns:
            raise SimstudyError('population.columns is required, as in "population.columns.y=normal(10, 2)".')
        roles = {role: name for role, name in (("x", self.x), ("y", self.y)) if name}
        return Frame(NoColumns(self.size), gamma=self.gamma, auxiliaries=self.auxiliaries, roles=roles)
