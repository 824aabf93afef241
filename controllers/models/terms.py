"""Sums of real powers of s: the numerators and denominators of models."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache, reduce
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Complexes, Floats

Terms = tuple[tuple[float, float], ...]
"""A sum of coefficient · s^order, as (order, coefficient) pairs from the highest order down."""

ONE: Terms = ((0.0, 1.0),)


def collect(terms: Iterable[tuple[float, float]]) -> Terms:
    sums: defaultdict[float, float] = defaultdict(float)
    for order, coefficient in terms:
        sums[round(float(order), 12)] += float(coefficient)
    return tuple(sorted(((order, value) for order, value in sums.items() if value), reverse=True))


def times(left: Terms, right: Terms) -> Terms:
    return collect((m + n, a * b) for m, a in left for n, b in right)


def from_polynomial(coefficients: ArrayLike) -> Terms:
    """From coefficients that run from the highest power of s down."""
    return collect(enumerate(np.atleast_1d(np.real(coefficients))[::-1]))


def is_polynomial(terms: Terms) -> bool:
    return all(order % 1 == 0 for order, _ in terms)


def to_polynomial(terms: Terms) -> Floats:
    coefficients = np.zeros(int(terms[0][0]) + 1 if terms else 1)
    for order, coefficient in terms:
        coefficients[-1 - int(order)] = coefficient
    return coefficients


def log_value(terms: Terms, log_s: Complexes) -> Complexes:
    """The logarithm of the sum at s = exp(log_s). No frequency makes it overflow."""
    logs = [order * log_s + math.log(abs(value)) for order, value in terms]
    largest = reduce(np.maximum, (each.real for each in logs))
    signs = (math.copysign(1, value) for _, value in terms)
    total = sum(sign * np.exp(each - largest) for sign, each in zip(signs, logs, strict=True))
    return np.asarray(largest + np.log(np.where(total == 0, 1e-17, total)))


def corners(terms: Terms) -> Floats:
    """The logarithms of the frequencies at which one term takes over from another."""
    pairs = combinations([(order, np.log(abs(value))) for order, value in terms], 2)
    return np.array([(b - a) / (m - n) for (m, a), (n, b) in pairs])


@lru_cache(maxsize=256)
def roots(terms: Terms) -> Complexes:
    """Where the sum is zero, the origin left out; for fractional orders, with |arg s| < π."""
    if is_polynomial(terms):
        return np.roots(np.trim_zeros(to_polynomial(terms), "b")).astype(complex)
    # Newton's method in log s, from around every corner.
    orders, coefficients = np.array(terms).T
    sizes = np.unique(np.round(corners(terms).clip(-200, 200) * 2) / 2)
    at = np.add.outer(sizes, 1j * np.linspace(0, 3, 13)).ravel()
    with np.errstate(all="ignore"):
        for _ in range(60):
            logs = np.outer(at, orders) + np.log(abs(coefficients))
            parts = np.exp(logs - logs.real.max(axis=1, keepdims=True)) * np.sign(coefficients)
            step = parts.sum(axis=1) / (parts @ orders)
            at = at - step / np.maximum(abs(step), 1)
    found = at[(abs(step) < 1e-7) & (abs(at.imag) < np.pi) & (abs(at.real) < 600)]
    found = np.append(found, found.conj())
    return np.asarray(np.exp(found[np.unique(found.round(5), return_index=True)[1]]))


def write(terms: Terms, digits: int) -> str:
    text = ""
    for order, coefficient in terms:
        size = f"{abs(coefficient):.{digits}g}"
        power = "s" if order == 1 else f"s^{order:.{digits}g}"
        term = size if order == 0 else power if size == "1" else f"{size}*{power}"
        text += ("-" if coefficient < 0 else "+") + term
    return text.removeprefix("+") or "0"
