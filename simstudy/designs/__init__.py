"""Sample designs."""

from simstudy.designs.base import Design
from simstudy.designs.cube import Cube
from simstudy.designs.pareto import Pareto
from simstudy.designs.ppstrat import Ppstrat
from simstudy.designs.ppswor import Ppswor, Systematic
from simstudy.designs.srswor import Srswor
from simstudy.designs.stratified import Stratified
from simstudy.designs.telephone import Dialling
from simstudy.designs.two_phase import TwoPhase
from simstudy.designs.weighted_balance import WeightedBalance

__all__ = [
    "Cube",
    "Design",
    "Dialling",
    "Pareto",
    "Ppstrat",
    "Ppswor",
    "Srswor",
    "Stratified",
    "Systematic",
    "TwoPhase",
    "WeightedBalance",
]
