"""The StateSpace type."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, OptionError, warn
from ..lazy import lazy
from ..linalg.arrays import Array, frozen
from ..linalg.staircase import invariant_zeros
from . import checks, frequency, transient
from .axis import axis_points
from .factored import Factored
from .realization import Realization


class Compression(NamedTuple):
    """Of a dense model that stands in for a large one: that one's order, and the estimated peak error."""

    order: int
    tolerance: float


class StateSpace:
    """An immutable linear model, x' = A x + B u and y = C x + D u. Make one with `ss`, `tf` or `zpk`.

    Attributes
    ----------
    A, B, C, D : read-only 2-D float arrays
    dt : 0 for continuous time, a sample time, or True for a discrete model with none stated
    inputs, outputs : tuples of signal names
    name : the model's name, or None
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    name: str | None

    _compression: Compression | None = None
    # Makes `array * model` come here rather than broadcast.
    __array_ufunc__ = None

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        *,
        dt: float | None = 0,
        inputs: Any = None,
        outputs: Any = None,
        name: str | None = None,
    ) -> None:
        A = checks.square_matrix("A", A)
        self.__dict__["A"] = frozen(A)
        self._describe(len(A), B, C, D, dt, inputs, outputs, name)

    def _describe(self, n: int, B: Any, C: Any, D: Any, dt: Any, inputs: Any, outputs: Any, name: Any) -> None:
        B, C, D = map(frozen, checks.port_matrices(n, B, C, D))
        self.__dict__.update(B=B, C=C, D=D)
        self._label(len(C), B.shape[1], dt, inputs, outputs, name)

    def _label(self, rows: int, columns: int, dt: Any, inputs: Any, outputs: Any, name: Any) -> None:
        if name is not None and not isinstance(name, str):
            raise ModelError(f"name must be a string, not {name!r}.")
        self.__dict__.update(dt=checks.sample_time(dt), name=str(name) if name else None)
        self.__dict__["inputs"] = checks.signal_names("inputs", inputs, columns)
        self.__dict__["outputs"] = checks.signal_names("outputs", outputs, rows)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A StateSpace is immutable. Make a new one with mr.ss to change {name}.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if not key.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({key: frozen(v) if isinstance(v, np.ndarray) else v for key, v in state.items()})

    def __repr__(self) -> str:
        named = f" {self.name!r}" if self.name else ""
        counts = zip((self.order, *self.shape), ("state", "output", "input"), strict=True)
        sizes = ", ".join(f"{count} {noun}{'' if count == 1 else 's'}" for count, noun in counts)
        return f"<StateSpace{named}: {sizes}, {checks.describe_time(self.dt)}>"

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.B)

    @property
    def shape(self) -> tuple[int, int]:
        """(outputs, inputs)."""
        return len(self.outputs), len(self.inputs)

    @property
    def _system(self) -> Realization:
        return Realization(self.A, self.B, self.C, self.D)

    @lazy
    def _factored(self) -> Factored:
        return Factored(self._system, bool(self.dt), dusty=self.__dict__.get("_dusty", True))

    @property
    def _trusted(self) -> Factored:
        """The factorisation, for a figure that goes to the user: with a warning if it is poor."""
        for caution in self._factored.cautions:
            warn(caution)
        return self._factored

    @property
    def _working(self) -> StateSpace:
        """The dense model that the methods work on."""
        return self

    @property
    def _full_order(self) -> int:
        """The order of the model that the user gave."""
        return self._compression.order if self._compression else self.order

    @property
    def _labels(self) -> dict[str, Any]:
        return {"name": self.name, "dt": self.dt, "inputs": self.inputs, "outputs": self.outputs}

    @property
    def _matrices(self) -> dict[str, Any]:
        """The matrices to save, E first if there is one."""
        return {name: vars(self)[name] for name in "EABCD" if vars(self).get(name) is not None}

    def _like(self, system: Realization, **changes: Any) -> StateSpace:
        """Other matrices with this model's sample time and names."""
        return StateSpace(*system, **(self._labels | changes))

    def _with_labels(self, **changes: Any) -> StateSpace:
        """The same matrices, shared, with other names or sample time."""
        model = copy.copy(self)
        model._label(*self.shape, **(self._labels | changes))
        return model

    def _with_ports(self, rows: Array, columns: Array, **changes: Any) -> StateSpace:
        return self._like(self._system.channels(rows, columns), **changes)

    def poles(self) -> Array:
        """The eigenvalues of A, sorted."""
        return np.sort_complex(self._trusted.poles)

    def zeros(self) -> Array:
        """The finite invariant zeros, sorted."""
        return invariant_zeros(*self._system)

    def dcgain(self) -> Array:
        """The steady-state gain, shaped (outputs, inputs); ±inf on a channel that integrates."""
        return frequency.dc_gain(self._trusted)

    def freqresp(self, w: ArrayLike) -> Array:
        """The complex response at the frequencies w in rad/s, shaped (frequencies, outputs, inputs)."""
        return frequency.response(self._trusted, axis_points(checks.real_vector("w", w), self.dt))

    def step(self, t: ArrayLike | None = None) -> tuple[Array, Array]:
        """(t, y) after a unit step on each input, with y shaped (times, outputs, inputs)."""
        return transient.step(self._working._trusted, self.dt, t)

    def impulse(self, t: ArrayLike | None = None) -> tuple[Array, Array]:
        """(t, y) after a unit impulse, or in discrete time a pulse of height 1, shaped as for `step`.

        In continuous time the impulse that passes straight through D is left out.
        """
        return transient.impulse(self._working._trusted, self.dt, t)

    def initial(self, x0: ArrayLike, t: ArrayLike | None = None) -> tuple[Array, Array]:
        """(t, y) from the initial state x0 with no input, with y shaped (times, outputs)."""
        return transient.initial(self._trusted, self.dt, checks.real_vector("x0", x0), t)

    def to_control(self) -> Any:
        """This model as a python-control StateSpace."""
        from .interop import to_control

        return to_control(self)

    def to_scipy(self) -> Any:
        """This model as a scipy.signal StateSpace, which has no names."""
        from .interop import to_scipy

        return to_scipy(self)

    def __getitem__(self, key: Any) -> StateSpace:
        if not isinstance(key, tuple) or len(key) != 2:
            raise OptionError(f"Index a model as G[outputs, inputs], not with {key!r}.")
        rows, columns = _select("output", key[0], self.outputs), _select("input", key[1], self.inputs)
        outputs, inputs = [self.outputs[k] for k in rows], [self.inputs[k] for k in columns]
        return self._with_ports(rows, columns, outputs=outputs, inputs=inputs)

    def __neg__(self) -> StateSpace:
        return self._like(self._working._system.negated())

    def __add__(self, other: Any) -> StateSpace:
        return _algebra().add(self._working, other)  # type: ignore[no-any-return]

    __radd__ = __add__

    def __sub__(self, other: Any) -> StateSpace:
        return -(-self).__add__(other)

    def __rsub__(self, other: Any) -> StateSpace:
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> StateSpace:
        return _algebra().multiply(self, other)  # type: ignore[no-any-return]

    def __rmul__(self, other: Any) -> StateSpace:
        return _algebra().multiply(other, self)  # type: ignore[no-any-return]


def _algebra() -> Any:
    # Operands may be any kind of model, and converting them needs this class.
    from . import interconnect

    return interconnect


def _select(kind: str, key: Any, names: tuple[str, ...]) -> Array:
    if isinstance(key, str):
        if names.count(key) != 1:
            raise OptionError(f"{names.count(key)} {kind}s are named {key!r}. The {kind}s are {list(names)}.")
        key = names.index(key)
    elif isinstance(key, list | tuple) and any(isinstance(item, str) for item in key):
        return np.concatenate([_select(kind, item, names) for item in key])
    try:
        return np.arange(len(names))[list(key) if isinstance(key, tuple) else key].reshape(-1)
    except IndexError:
        raise SignalIndexError(f"There is no {kind} {key!r}: the model has {len(names)}, counted from 0.") from None


class SignalIndexError(OptionError, IndexError):
    """An input or output that the model does not have."""
