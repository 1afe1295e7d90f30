"""The kinds of model that methods reach through a stand-in."""

from abc import abstractmethod
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..compression.krylov import NotConvergedError
from ..errors import BandNeededError, ModelError
from ..limits import require_samples
from ..linalg.arrays import Array
from ..systems import checks
from ..systems.axis import axis_points
from ..systems.peak import Band
from .model import Model
from .statespace import StateSpace


class MissingMemberError(ModelError, AttributeError):
    """A member that only a dense model has. To `hasattr` it is simply not there."""


def band_argument(band: Band) -> str:
    """As the user would type it."""
    return f"band=({band[0]:.3g}, {band[1]:.3g})"


def _band_needed(given: Band | None, high: float) -> BandNeededError:
    """The advice keeps the given lower edge if that leaves an octave."""
    low = given[0] if given and given[0] < high / 2 else 0.0
    band = (low, float(f"{high:.2g}"))
    return BandNeededError(
        f"The model could not be compressed over {'that band' if given else 'all frequencies'}: "
        f"it has too many resonances there, or is too ill-conditioned. Try {band_argument(band)}.",
        band,
    )


class IndirectModel(Model):
    """A model that can give its response at any point, but has no dense matrices."""

    @abstractmethod
    def _compress(self, executor: Executor | None) -> StateSpace:
        """A dense model that has an Origin."""

    @abstractmethod
    def _transfer(self, point: complex) -> Array:
        """The transfer matrix at one point, by a direct solve."""

    def compressed(self, *, executor: Executor | None = None) -> StateSpace:
        """The stand-in: a dense model with the same response, to within `tolerance`, over `band`. It is made once."""
        if "_stand_in" not in vars(self):
            try:
                self.__dict__["_stand_in"] = self._compress(executor)
            except NotConvergedError as error:
                raise _band_needed(vars(self).get("_band"), error.high) from None
            except MemoryError:
                raise ModelError("The model could not be compressed: its factors do not fit in memory.") from None
        return cast(StateSpace, vars(self)["_stand_in"])

    def freqresp(self, w: ArrayLike) -> Array:
        """The response by one direct solve for each frequency, shaped (frequencies, outputs, inputs)."""
        points = axis_points(checks.real_vector("w", w), self.dt)
        require_samples(len(points), self.shape)
        return np.array([self._transfer(complex(point)) for point in points], dtype=complex).reshape(-1, *self.shape)

    def dcgain(self) -> Array:
        """The steady-state gain, shaped (outputs, inputs)."""
        return np.array(self._transfer(complex(1 if self.dt else 0)).real)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and (hasattr(StateSpace, name) or name in StateSpace.__annotations__):
                self._refuse(MissingMemberError)
            raise AttributeError(f"{self._title} has no attribute {name!r}")


# Programs ask isinstance(G, mr.StateSpace) of whatever mr.ss and mr.load give.
StateSpace.register(IndirectModel)  # type: ignore[type-abstract]
