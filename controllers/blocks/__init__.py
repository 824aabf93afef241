"""Function blocks. Values and their status go downstream, and back-calculations go upstream."""

from controllers.blocks.cascade import Cascade
from controllers.blocks.controller import Controller
from controllers.blocks.core.block import Block
from controllers.blocks.curve import CurveBlock
from controllers.blocks.decoupler import DecouplerBlock
from controllers.blocks.feedforward import FeedforwardBlock
from controllers.blocks.gap import Gap
from controllers.blocks.inverted.decoupler import InvertedDecouplerBlock
from controllers.blocks.inverted.input_delay import InputDelay
from controllers.blocks.output.limiter import OutputLimiter
from controllers.blocks.output.pulse import PulseBlock
from controllers.blocks.predictor import Predictor
from controllers.blocks.pv_filter import PvFilterBlock
from controllers.blocks.ratio import RatioBlock
from controllers.blocks.selector import SelectorBlock
from controllers.blocks.setpoint import SetpointLimiter
from controllers.blocks.splitter import SplitterBlock

BLOCKS: tuple[type[Block], ...] = (
    SetpointLimiter,
    Cascade,
    RatioBlock,
    Predictor,
    PvFilterBlock,
    Gap,
    FeedforwardBlock,
    Controller,
    InvertedDecouplerBlock,
    DecouplerBlock,
    SelectorBlock,
    SplitterBlock,
    CurveBlock,
    OutputLimiter,
    InputDelay,
    PulseBlock,
)
"""Every kind, in the order in which a value passes through them."""
