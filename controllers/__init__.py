"""Loopwright's mathematics: control laws and the bank that runs them. No I/O and no clock.

`controllers.tuning` holds the tuning methods, and `controllers.analysis` judges their results.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from controllers.blocks.core.loop import (
    Action,
    Curve,
    Feedforward,
    Handshake,
    InvertedDecoupler,
    Limits,
    Loop,
    Mode,
    Output,
    Pulse,
    Ratio,
    Schedule,
)
from controllers.blocks.decoupler import Decoupler
from controllers.blocks.selector import Selector
from controllers.blocks.splitter import Split, Splitter
from controllers.laws.decoupling import (
    Decoupling,
    relative_gain_array,
    state_feedback_decoupling,
    static_decoupling,
)
from controllers.laws.fopid import Fopid
from controllers.laws.form import Law
from controllers.laws.fractional import grunwald_letnikov, oustaloup
from controllers.laws.inverted import InvertedDecoupling
from controllers.laws.lead_lag import LeadLag
from controllers.laws.localization import Localization
from controllers.laws.predictor import SmithPredictor
from controllers.laws.prefilter import Prefilter
from controllers.laws.transfer_function import TransferFunction
from controllers.models.expression import parse_model
from controllers.models.matrix import Process, ProcessMatrix
from controllers.models.process import ProcessModel
from controllers.runtime.bank import Bank

if TYPE_CHECKING:
    from controllers.health.assess import LoopHealth, Stiction, assess_loop
    from controllers.identification.fit import Fit, Identification, identify
    from controllers.identification.matrix.elements import ElementFit
    from controllers.identification.matrix.fit import MatrixIdentification, identify_matrix

__all__ = [
    "Action",
    "Bank",
    "Curve",
    "Decoupler",
    "Decoupling",
    "ElementFit",
    "Feedforward",
    "Fit",
    "Fopid",
    "Handshake",
    "Identification",
    "InvertedDecoupler",
    "InvertedDecoupling",
    "Law",
    "LeadLag",
    "Limits",
    "Localization",
    "Loop",
    "LoopHealth",
    "MatrixIdentification",
    "Mode",
    "Output",
    "Prefilter",
    "Process",
    "ProcessMatrix",
    "ProcessModel",
    "Pulse",
    "Ratio",
    "Schedule",
    "Selector",
    "SmithPredictor",
    "Split",
    "Splitter",
    "Stiction",
    "TransferFunction",
    "assess_loop",
    "grunwald_letnikov",
    "identify",
    "identify_matrix",
    "oustaloup",
    "parse_model",
    "relative_gain_array",
    "state_feedback_decoupling",
    "static_decoupling",
]

# These need scipy, which the scan process must not pay for.
_ON_DEMAND = {
    **dict.fromkeys(("LoopHealth", "Stiction", "assess_loop"), "health.assess"),
    **dict.fromkeys(("Fit", "Identification", "identify"), "identification.fit"),
    **dict.fromkeys(("MatrixIdentification", "identify_matrix"), "identification.matrix.fit"),
    "ElementFit": "identification.matrix.elements",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _ON_DEMAND:
            raise AttributeError(f"module 'controllers' has no attribute {name!r}")
        return getattr(import_module(f"controllers.{_ON_DEMAND[name]}"), name)
