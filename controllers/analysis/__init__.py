"""Judges a loop from its model: stability, margins, regions and responses."""

from controllers.analysis.margins import Margins
from controllers.analysis.regions import DPartition, Region
from controllers.analysis.response import ClosedLoop, StepFigures, step_figures
from controllers.analysis.stability import Verdict, is_stable, judge, longest_stable_period
from controllers.analysis.tolerance import Tolerance

__all__ = [
    "ClosedLoop",
    "DPartition",
    "Margins",
    "Region",
    "StepFigures",
    "Tolerance",
    "Verdict",
    "is_stable",
    "judge",
    "longest_stable_period",
    "step_figures",
]
