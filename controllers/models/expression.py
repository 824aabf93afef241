"""Reads a process model written as on paper. The text is parsed, never evaluated."""

import math
import re

from controllers.models.process import ProcessModel
from controllers.models.terms import ONE

MAX_LENGTH = 2000
MAX_NESTING = 20
MAX_ORDER = 30
MAX_TERMS = 100
MAX_COEFFICIENT = 1e150
MAX_DEAD_TIME = 1e9

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[A-Za-z]+|\*\*|\S")
_S = ProcessModel.power(1)


def parse_model(text: str) -> ProcessModel:
    """Parse numbers, `s`, `+ - * / ^`, brackets and `exp(-L*s)`.

    >>> parse_model("66.16*exp(-1.93*s)/(12.72*s^0.5+1)").denominator
    ((0.5, 12.72), (0.0, 1.0))
    """
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the model is longer than {MAX_LENGTH} characters")
    model = _Parser(text).parse()
    if not model.numerator:
        raise ValueError("the model is zero")
    sizes = [abs(value) for _, value in model.numerator + model.denominator]
    if not 1 / MAX_COEFFICIENT <= min(sizes) <= max(sizes) <= MAX_COEFFICIENT:
        raise ValueError(f"a coefficient is outside {1 / MAX_COEFFICIENT:g} to {MAX_COEFFICIENT:g}")
    if model.dead_time > MAX_DEAD_TIME:
        raise ValueError(f"the dead time is above {MAX_DEAD_TIME:g} s")
    if model.dead_time < 0:
        raise ValueError("the dead time is negative; write it as exp(-L*s)")
    return model


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = [(match[0], match.start() + 1) for match in _TOKEN.finditer(text)]
        self._tokens.append(("", len(text) + 1))
        self._position = 0
        self._nesting = 0

    def parse(self) -> ProcessModel:
        model = self._sum()
        if not self._take(""):
            raise self._expected("an operator such as *")
        return model

    def _sum(self) -> ProcessModel:
        total = self._product()
        while self._peek() in ("+", "-"):
            total = _within_limits(total + self._product())
        return total

    def _product(self) -> ProcessModel:
        product = self._power()
        while operator := self._take("*", "/"):
            factor = self._power()
            product = _within_limits(product * factor if operator == "*" else product / factor)
        return product

    def _power(self) -> ProcessModel:
        sign = self._sign()
        base = self._atom()
        if self._take("^", "**"):
            base = _raise(base, self._sign() * _constant_of(self._atom()))
        return _within_limits(base * sign)

    def _sign(self) -> float:
        return -1.0 if self._take("+", "-") == "-" else 1.0

    def _atom(self) -> ProcessModel:
        if re.fullmatch(_NUMBER, token := self._peek()):
            self._take(token)
            return _within_limits(ProcessModel.power(0, float(token)))
        if self._take("s"):
            return _S
        if self._take("exp"):
            return ProcessModel(ONE, ONE, -_constant_of(self._bracket() / _S))
        if token == "(":
            return self._bracket()
        raise self._expected("a number, s, exp or (")

    def _bracket(self) -> ProcessModel:
        if not self._take("("):
            raise self._expected("(")
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise ValueError(f"brackets nest deeper than {MAX_NESTING}")
        inside = self._sum()
        self._nesting -= 1
        if not self._take(")"):
            raise self._expected("an operator or )")
        return inside

    def _peek(self) -> str:
        return self._tokens[self._position][0]

    def _take(self, *wanted: str) -> str | None:
        if (token := self._peek()) not in wanted:
            return None
        self._position += 1
        return token or "end"

    def _expected(self, what: str) -> ValueError:
        token, column = self._tokens[self._position]
        found = repr(token) if token else "the end"
        return ValueError(f"expected {what} at character {column}, found {found}")


def _within_limits(model: ProcessModel) -> ProcessModel:
    for part in (model.numerator, model.denominator):
        if not all(math.isfinite(value + model.dead_time) for _, value in part):
            raise ValueError("a coefficient is too large")
        if len(part) > MAX_TERMS or any(order > MAX_ORDER for order, _ in part):
            raise ValueError(f"the model is past order {MAX_ORDER} or {MAX_TERMS} terms")
    return model


def _raise(base: ProcessModel, exponent: float) -> ProcessModel:
    if not abs(exponent) <= MAX_ORDER:
        raise ValueError(f"an exponent is past {MAX_ORDER}")
    if base == _S:
        return ProcessModel.power(exponent)
    if not exponent.is_integer():
        raise ValueError("only s itself takes a fractional power")
    power = ProcessModel.power(0)
    for _ in range(int(abs(exponent))):
        power = _within_limits(power * base if exponent > 0 else power / base)
    return power


def _constant_of(model: ProcessModel) -> float:
    match model:
        case ProcessModel((), _, 0):
            return 0.0
        case ProcessModel(((top_order, top),), ((order, bottom),), 0) if top_order == order:
            return top / bottom
    raise ValueError("an exponent must be a number, and a dead time must read exp(-L*s)")
