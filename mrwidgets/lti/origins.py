"""What is left of a stand-in's band and tolerance in a model that is made from it."""

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import peak_gains
from ..systems.axis import axis_points
from ..systems.factored import Factored
from ..systems.frequency import band_grid
from ..systems.peak import Band
from ..systems.realization import Realization
from .model import Origin

# The grid adds points on the resonances, so these need only follow the smooth part of the response.
_GRID_POINTS = 60


def combined(
    origins: Sequence[Origin | None], orders: Sequence[int], gains: Callable[[Band | None], Sequence[float]]
) -> Origin | None:
    """`gains` says, for the common band, by how much each part's error can grow in the whole."""
    present = [origin for origin in origins if origin is not None]
    if not present:
        return None
    bands = [origin.band for origin in present if origin.band]
    band = (max(low for low, _ in bands), min(high for _, high in bands)) if bands else None
    if band and not band[0] < band[1]:
        raise ModelError(f"The models hold in bands that do not meet: {' and '.join(map(str, bands))} rad/s.")
    tolerance = 0.0
    if any(origin.tolerance for origin in present):
        tolerance = sum(
            origin.tolerance * gain
            for origin, gain in zip(origins, gains(band), strict=True)
            if origin and origin.tolerance
        )
    order = sum(own if origin is None else origin.order for origin, own in zip(origins, orders, strict=True))
    return Origin(order, tolerance, band, cautions=tuple(dict.fromkeys(sum((each.cautions for each in present), ()))))


def peak_in(system: Realization, dt: float, band: Band | None) -> float:
    """Read off a grid, which is enough for an estimate, and finite beside an integrator."""
    factored = Factored(system, bool(dt))
    gains = peak_gains(factored.evaluate(axis_points(band_grid(factored, dt, band, _GRID_POINTS), dt)))
    return float(gains[np.isfinite(gains)].max(initial=0.0))
