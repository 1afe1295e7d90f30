"""A small model as mathematics."""

import re

import numpy as np

from ..errors import collected_warnings
from ..linalg.arrays import Array
from ..systems.factored import Factored
from ..systems.transfer import polynomials_of

_MOST_DEGREE, _MOST_SIZE = 8, 4


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{value:.4g}")


def _polynomial(coefficients: Array, variable: str) -> str:
    terms = []
    for power, value in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        size, factor = _number(abs(value)), "" if power == 0 else variable if power == 1 else f"{variable}^{{{power}}}"
        terms += [f"{'-' if value < 0 else '+'} {'' if size == '1' and power else size} {factor}"] * bool(value)
    return " ".join(" ".join(terms).split()).removeprefix("+ ") or "0"


def as_latex(factored: Factored, dt: float) -> str:
    (A, B, C, D), suffix = factored.system, rf", \quad dt = {_number(dt)}" if dt and dt is not True else ""
    if D.size == 1:
        with collected_warnings():
            top, bottom = (_polynomial(each, "z" if dt else "s") for each in polynomials_of(factored))
        return rf"$$\frac{{{top}}}{{{bottom}}}{suffix}$$"
    rows = [" & ".join(map(_number, row)) for row in np.block([[A, B], [C, D]])]
    body = r" \\ ".join(rows[: len(A)]) + r" \\ \hline " * bool(len(A)) + r" \\ ".join(rows[len(A) :])
    return rf"$$\left[\begin{{array}}{{{'r' * len(A)}|{'r' * D.shape[1]}}}{body}\end{{array}}\right]{suffix}$$"


def is_readable(order: int, shape: tuple[int, int]) -> bool:
    return order <= _MOST_DEGREE if shape == (1, 1) else max(order, *shape) <= _MOST_SIZE
