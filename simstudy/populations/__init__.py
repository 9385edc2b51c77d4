"""Populations: generated, or read from a file or a DataFrame."""

from simstudy.populations.base import Population
from simstudy.populations.consumers import Consumers
from simstudy.populations.estevao_sarndal import EstevaoSarndal
from simstudy.populations.file import Data, File
from simstudy.populations.formula import Formula
from simstudy.populations.hmt import Hmt
from simstudy.populations.stand_in import StandIn
from simstudy.populations.telephone import Telephone

__all__ = ["Consumers", "Data", "EstevaoSarndal", "File", "Formula", "Hmt", "Population", "StandIn", "Telephone"]
