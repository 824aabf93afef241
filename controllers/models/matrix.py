"""Processes with several inputs and outputs: a model for each pair."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Complexes
from controllers.models.expression import parse_model
from controllers.models.process import ProcessModel

MAX_SIGNALS = 8
"""Inputs of one process, and also outputs."""

_ZERO = re.compile(r"\s*[-+]?(0+\.?0*|\.0+)\s*")


@dataclass(frozen=True)
class ProcessMatrix:
    """y = G(s)·u, with a row for each output and a column for each input.

    Each element has its own dead time, and may be fractional or integrating. None stands for no
    effect. Raises ValueError unless there are 1 to 8 rows, of 1 to 8 elements each.

    >>> plant = ProcessMatrix.parse([["2/(10*s+1)", "0"], ["exp(-3*s)/s", "1/(s+1)"]])
    >>> plant.shape, plant[0, 1], plant[1, 0].dead_time
    ((2, 2), None, 3.0)
    >>> plant(0.1).real.round(2)
    array([[1.  , 0.  ],
           [7.41, 0.91]])
    """

    rows: tuple[tuple[ProcessModel | None, ...], ...]

    def __init__(self, rows: Sequence[Sequence[ProcessModel | None]]) -> None:
        _check_shape(rows)
        object.__setattr__(self, "rows", tuple(map(tuple, rows)))

    @classmethod
    def parse(cls, rows: Sequence[Sequence[str]]) -> "ProcessMatrix":
        """From expressions as `parse_model` reads them, and "0" for no effect."""
        _check_shape(rows)
        return cls(
            [[_element(text, i, j) for j, text in enumerate(row)] for i, row in enumerate(rows)]
        )

    def texts(self, digits: int = 6) -> list[list[str]]:
        """What `parse` reads."""
        return [[f"{each:.{digits}}" if each else "0" for each in row] for row in self.rows]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        return len(self.rows), len(self.rows[0])

    def __getitem__(self, at: tuple[int, int]) -> ProcessModel | None:
        return self.rows[at[0]][at[1]]

    def elements(self) -> Iterator[tuple[int, int, ProcessModel]]:
        """Row, column and model of each that has an effect."""
        for i, row in enumerate(self.rows):
            yield from ((i, j, each) for j, each in enumerate(row) if each)

    def __call__(self, s: ArrayLike) -> Complexes:
        """The values at complex frequency `s`. The last two axes are the matrix."""
        values = np.zeros(np.shape(s) + self.shape, dtype=complex)
        for i, j, model in self.elements():
            values[..., i, j] = model(s)
        return values

    def select(self, outputs: Sequence[int], inputs: Sequence[int]) -> "ProcessMatrix":
        """These rows and columns, in this order."""
        return ProcessMatrix([[self.rows[i][j] for j in inputs] for i in outputs])

    def with_input_gains(self, factors: Sequence[float]) -> "ProcessMatrix":
        """G·diag(factors)."""
        return ProcessMatrix(
            [[x and x * k for x, k in zip(row, factors, strict=True)] for row in self.rows]
        )


@dataclass(frozen=True)
class Process:
    """A matrix of models between named signals.

    An input is a signal that a loop writes, a measured disturbance, or an output of another
    process, as with the stages of a cascade. `at` gives the values of some signals at the operating
    point for which the model holds. Raises ValueError unless the names fit the matrix.

    >>> Process("tank", ["valve"], ["level"], ProcessMatrix.parse([["0.01/s"]])).inputs
    ('valve',)
    """

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    model: ProcessMatrix
    at: tuple[tuple[str, float], ...]

    def __init__(
        self,
        name: str,
        inputs: Sequence[str],
        outputs: Sequence[str],
        model: ProcessMatrix,
        at: Mapping[str, float] | None = None,
    ) -> None:
        if model.shape != (len(outputs), len(inputs)):
            raise ValueError(
                f"the model must have a row for each output ({len(outputs)}), with an element for "
                f"each input ({len(inputs)}); it has {model.shape[0]} by {model.shape[1]}"
            )
        for key, names in ("inputs", inputs), ("outputs", outputs):
            if twice := next((each for each in names if names.count(each) > 1), None):
                raise ValueError(f"{twice} is twice among the {key}")
        vars(self).update(name=name, inputs=tuple(inputs), outputs=tuple(outputs))
        vars(self).update(model=model, at=tuple(sorted((at or {}).items())))


def _check_shape(rows: Sequence[Sequence[object]]) -> None:
    if not 0 < len(rows) <= MAX_SIGNALS or not all(0 < len(row) <= MAX_SIGNALS for row in rows):
        raise ValueError(f"needs 1 to {MAX_SIGNALS} rows, of 1 to {MAX_SIGNALS} elements each")
    if len(lengths := sorted({len(row) for row in rows})) > 1:
        raise ValueError(
            f"has rows of {lengths[0]} and of {lengths[-1]} elements; "
            'give each row one for each input, and "0" for no effect'
        )


def _element(text: str, row: int, column: int) -> ProcessModel | None:
    try:
        return None if _ZERO.fullmatch(text) else parse_model(text)
    except ValueError as error:
        raise ValueError(f"row {row + 1}, column {column + 1}: {error}") from None
