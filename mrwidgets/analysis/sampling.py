"""A plant as a digital controller sees it: through a zero-order hold, and after the time that computing takes."""

import math

import numpy as np

from ..errors import ModelError, OptionError
from ..lti.delays import Delays, delayed
from ..lti.statespace import StateSpace, realization, with_system
from ..systems.axis import ON_A_SAMPLE
from ..systems.realization import Realization
from .bilinear import discretize


def seen_by(controller: StateSpace, plant: StateSpace) -> StateSpace:
    """The plant itself, unless it is continuous and the controller is not."""
    if plant.dt or not plant.order or not controller.dt:
        return plant
    if controller.dt is True:
        raise ModelError(
            "A discrete controller of a continuous plant needs a sample time. Give it one: mr.ss(K, dt=...)."
        )
    return discretize(plant, controller.dt, "zoh")


def sampled(plant: StateSpace, dt: float, delay: float) -> StateSpace:
    """Exact at the samples, for an input that is held from `delay` seconds after each."""
    whole = math.floor(delay / dt + ON_A_SAMPLE)
    part = delay - whole * dt
    model = plant if plant.dt else discretize(plant, dt, "zoh")
    if part > ON_A_SAMPLE * dt:
        if plant.dt:
            raise OptionError(f"The plant is discrete, so the delay must be a whole number of its samples of {dt:g} s.")
        # x[k+1] = A x[k] + late u[k] + (B - late) u[k-1], and at a sample the last input still holds.
        A, B, C, D = realization(model)
        late = discretize(plant, dt - part, "zoh").B
        n, inputs = B.shape
        A = np.block([[A, B - late], [np.zeros((inputs, n + inputs))]])
        model = with_system(model, Realization(A, np.vstack([late, np.eye(inputs)]), np.hstack([C, D]), 0 * D))
    if not whole:
        return model
    waiting = delayed(model, Delays(np.full(model.shape, float(whole)), np.zeros(0)), None)
    return with_system(model, realization(waiting))
