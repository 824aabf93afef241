"""Loopwright's mathematics: control laws and the bank that runs them. No I/O and no clock."""

from controllers.laws.decoupling import (
    Decoupling,
    relative_gain_array,
    state_feedback_decoupling,
    static_decoupling,
)
from controllers.laws.fopid import Fopid
from controllers.laws.form import Law
from controllers.laws.fractional import grunwald_letnikov, oustaloup
from controllers.laws.lead_lag import LeadLag
from controllers.laws.localization import Localization
from controllers.laws.prefilter import Prefilter
from controllers.laws.transfer_function import TransferFunction
from controllers.models.expression import parse_model
from controllers.models.process import ProcessModel
from controllers.runtime.bank import Bank
from controllers.runtime.loop import (
    Action,
    Decoupler,
    Feedforward,
    Handshake,
    Limits,
    Loop,
    Mode,
    Output,
    Schedule,
)

__all__ = [
    "Action",
    "Bank",
    "Decoupler",
    "Decoupling",
    "Feedforward",
    "Fopid",
    "Handshake",
    "Law",
    "LeadLag",
    "Limits",
    "Localization",
    "Loop",
    "Mode",
    "Output",
    "Prefilter",
    "ProcessModel",
    "Schedule",
    "TransferFunction",
    "grunwald_letnikov",
    "oustaloup",
    "parse_model",
    "relative_gain_array",
    "state_feedback_decoupling",
    "static_decoupling",
]
