"""Sample designs."""

from simstudy.designs.base import Design
from simstudy.designs.cluster import Cluster, TwoStage
from simstudy.designs.cube import Cube
from simstudy.designs.exact_pps import Brewer, ConditionalPoisson, Pivotal, Sampford, Tille
from simstudy.designs.pareto import Pareto
from simstudy.designs.ppstrat import Ppstrat
from simstudy.designs.ppswor import Ppswor, Systematic
from simstudy.designs.spatial.grts import Grts
from simstudy.designs.spatial.local import LocalCube, LocalPivotal
from simstudy.designs.srswor import Srswor
from simstudy.designs.stratified import Stratified
from simstudy.designs.telephone import Dialling
from simstudy.designs.two_phase import TwoPhase
from simstudy.designs.unrestricted import Bernoulli, Census, Poisson, Ppswr, Srswr
from simstudy.designs.weighted_balance import WeightedBalance

__all__ = [
    "Bernoulli",
    "Brewer",
    "Census",
    "Cluster",
    "ConditionalPoisson",
    "Cube",
    "Design",
    "Dialling",
    "Grts",
    "LocalCube",
    "LocalPivotal",
    "Pareto",
    "Pivotal",
    "Poisson",
    "Ppstrat",
    "Ppswor",
    "Ppswr",
    "Sampford",
    "Srswor",
    "Srswr",
    "Stratified",
    "Systematic",
    "Tille",
    "TwoPhase",
    "TwoStage",
    "WeightedBalance",
]
