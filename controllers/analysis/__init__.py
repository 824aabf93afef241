"""Judges loops from their models: stability, margins, regions and responses."""

from controllers.analysis.margins import Margins
from controllers.analysis.regions import DPartition, Region
from controllers.analysis.response import ClosedLoop, StepFigures, step_figures
from controllers.analysis.stability import Verdict, is_stable, judge, longest_stable_period
from controllers.analysis.systems.margins import SystemMargins
from controllers.analysis.systems.verdict import SystemVerdict, is_system_stable, judge_system
from controllers.analysis.tolerance import Tolerance

__all__ = [
    "ClosedLoop",
    "DPartition",
    "Margins",
    "Region",
    "StepFigures",
    "SystemMargins",
    "SystemVerdict",
    "Tolerance",
    "Verdict",
    "is_stable",
    "is_system_stable",
    "judge",
    "judge_system",
    "longest_stable_period",
    "step_figures",
]
