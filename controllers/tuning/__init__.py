"""Tuning methods. Each takes a model, or several, and returns a `Tuning`.

For loops that act on each other, `plan` pairs them, and `multiloop` or `decouple_process` returns
a `CoupledDesign`.
"""

from controllers.tuning.coupled.design import CoupledDesign, NoDesignError
from controllers.tuning.coupled.methods import decouple_process, multiloop
from controllers.tuning.coupled.pairing import Interaction, pair
from controllers.tuning.coupled.plan import Plan, plan
from controllers.tuning.decouple import DecouplerDesign, decouple, decouple_static
from controllers.tuning.hinf import hinf
from controllers.tuning.localization import localization
from controllers.tuning.max_stability import max_stability
from controllers.tuning.newton import f_migo, newton
from controllers.tuning.reaction_curve import chien_hrones_reswick, ziegler_nichols
from controllers.tuning.result import Tuning
from controllers.tuning.robust import robust
from controllers.tuning.root_locus import root_locus
from controllers.tuning.simc import simc
from controllers.tuning.technical_optimum import technical_optimum

__all__ = [
    "CoupledDesign",
    "DecouplerDesign",
    "Interaction",
    "NoDesignError",
    "Plan",
    "Tuning",
    "chien_hrones_reswick",
    "decouple",
    "decouple_process",
    "decouple_static",
    "f_migo",
    "hinf",
    "localization",
    "max_stability",
    "multiloop",
    "newton",
    "pair",
    "plan",
    "robust",
    "root_locus",
    "simc",
    "technical_optimum",
    "ziegler_nichols",
]
