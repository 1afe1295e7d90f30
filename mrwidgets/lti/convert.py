"""The constructors: from matrices, polynomials, roots, or another library's model."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from ..errors import ModelError, warn
from ..limits import SPARSE_ABOVE
from . import checks
from .descriptor import without_e
from .interop import from_foreign
from .polynomial import from_coefficients, from_roots
from .statespace import StateSpace

ModelLike: TypeAlias = Any
"""A StateSpace, a Reduction, or anything else that `ss` takes as its only argument."""


def ss(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    *,
    E: Any = None,
    dt: float | None = 0,
    inputs: Any = None,
    outputs: Any = None,
    name: str | None = None,
) -> StateSpace:
    """Make the model x' = A x + B u, y = C x + D u, or convert one given as the only argument.

    Parameters
    ----------
    A, B, C, D : real matrices, dense or sparse. D defaults to zero.
        A alone may be a model of python-control, scipy.signal or pyMOR, an (A, B, C, D) tuple, or a Reduction.
    E : a regular mass matrix, for E x' = A x + B u. It is divided out, and the states stay the same.
        With a sparse A of more than 2000 states the model stays sparse, and keeps its E.
    dt : 0 for continuous time, a sample time, or True for discrete time with none stated.
    inputs, outputs, name : the names of the signals and of the model.

    Raises
    ------
    ModelError
        If the shapes do not fit, an entry is complex, NaN or infinite, or E is singular.

    Examples
    --------
    >>> mr.ss([[-1, 0], [0, -10]], [1, 1], [1, 1], name="lag")
    <StateSpace 'lag': 2 states, 1 output, 1 input, continuous>
    """
    if B is None and C is None and D is None:
        if isinstance(A, tuple) and len(A) in (3, 4) and A[1] is not None:
            with _minding_scipy_tuples(A):
                return ss(*A, E=E, dt=dt, inputs=inputs, outputs=outputs, name=name)
        if E is not None:
            raise ModelError("E goes with the matrices A, B and C, not with a finished model.")
        return _relabelled(_converted(A), dt, {"inputs": inputs, "outputs": outputs, "name": name})
    if B is None or C is None:
        raise ModelError(f"{'B' if B is None else 'C'} is missing: a model needs A, B and C.")
    if checks.is_sparse(A) and max(A.shape) > SPARSE_ABOVE:
        from .sparse import SparseModel

        return SparseModel(A, B, C, D, E, dt, inputs, outputs, name)
    return without_e(StateSpace(A, B, C, D, dt=dt, inputs=inputs, outputs=outputs, name=name), E)


@contextmanager
def _minding_scipy_tuples(parts: tuple[Any, ...]) -> Iterator[None]:
    """To SciPy a tuple of three is (zeros, poles, gain), and with one of each that is a valid (A, B, C) too."""
    flat = [
        isinstance(part, list | tuple | np.ndarray) and all(map(np.isscalar, part))
        for part in parts[:2]
        if np.iterable(part)
    ]
    like_zpk = flat == [True, True] and np.isscalar(parts[2]) and (len(parts) == 3 or np.isscalar(parts[3]))
    hint = "For SciPy's (zeros, poles, gain), use mr.zpk(*the_tuple)."
    try:
        yield
    except ModelError as error:
        raise (ModelError(f"{error} {hint}") if like_zpk else error) from None
    if like_zpk:
        warn(f"The tuple was read as (A, B, C{', D' * (len(parts) == 4)}). {hint}", UserWarning)


def working_model(G: ModelLike) -> StateSpace:
    """The dense model that a method works on: G itself, or the compression of a large sparse one."""
    return ss(G)._working


def _converted(model: Any) -> StateSpace:
    # A Reduction carries its model in this attribute.
    for candidate in (model, getattr(model, "model", None)):
        if isinstance(candidate, StateSpace):
            return candidate
    converted = from_foreign(model)
    if converted is None:
        hint = " To read a file, use mr.load." if isinstance(model, str | os.PathLike) else ""
        hint += " For (num, den), use mr.tf." if isinstance(model, tuple) and len(model) == 2 else ""
        raise ModelError(
            f"Expected a model, not a {type(model).__name__}. Give a StateSpace, an (A, B, C, D) tuple, "
            f"or a model of python-control, scipy.signal or pyMOR.{hint}"
        )
    return converted


def _relabelled(model: StateSpace, dt: float | None, labels: dict[str, Any]) -> StateSpace:
    changes = {key: value for key, value in labels.items() if value is not None}
    if checks.sample_time(dt):
        changes["dt"] = checks.common_sample_time(model.dt, checks.sample_time(dt))
    return model._with_labels(**changes) if changes else model


def tf(num: Any, den: Any, dt: float | None = 0) -> StateSpace:
    """Make the model num/den, from coefficients in falling powers of s or z.

    For several channels, give nested lists indexed [output][input].

    Raises
    ------
    ModelError
        If the transfer function is improper.

    Examples
    --------
    >>> mr.tf([1, 3], [1, 3, 2]).dcgain()
    array([[1.5]])
    """
    return StateSpace(*from_coefficients(num, den, bool(checks.sample_time(dt))), dt=dt)


def zpk(zeros: Any, poles: Any, gain: float, dt: float | None = 0) -> StateSpace:
    """Make the model gain * prod(s - zeros) / prod(s - poles).

    Raises
    ------
    ModelError
        If there are more zeros than poles, or a complex root lacks its conjugate.

    Examples
    --------
    >>> mr.zpk([-3], [-1, -2], 1).poles().real
    array([-2., -1.])
    """
    return StateSpace(*from_roots(zeros, poles, gain), dt=dt)
