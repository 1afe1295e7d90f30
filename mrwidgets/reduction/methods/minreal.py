"""A model without its hidden states."""

from ...lti.model import ModelLike
from ...lti.statespace import StateSpace, origin_of, trusted_factorization, with_system, working_model
from ...systems.minimal import minimal


def minreal(G: ModelLike) -> StateSpace:
    """Remove the states that no input reaches or no output sees, to working precision.

    Parameters
    ----------
    G : model
        Anything that `mr.ss` takes, or a Reduction.

    Returns
    -------
    StateSpace
        A minimal model with the same response.

    Notes
    -----
    A state goes only if no channel's response changes beyond its own rounding. Where several channels share a chain of
    integrators, that can leave a hidden one, since removing it would make some other channel integrate by a trace.

    Examples
    --------
    >>> mr.minreal(mr.zpk([-1, 3], [-1, -2, 3], 1)).order
    1
    """
    model = working_model(G)
    small = minimal(trusted_factorization(model))
    return with_system(model, small, origin=origin_of(model)) if small.order < model.order else model
