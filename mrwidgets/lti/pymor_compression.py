"""From a large model to a small dense one, by pyMOR's low-rank balanced truncation.

The large model is touched only through pyMOR's operators and vector arrays, so it may live anywhere they can.
"""

import math
from typing import Any

import numpy as np

from ..errors import ModelError
from ..limits import MAX_DENSE_ORDER
from ..linalg.arrays import peak_gains, tail_sums
from ..progress import Listener, reporting
from ..systems.axis import axis_points, equivalent_poles, nyquist
from ..systems.realization import Realization
from .descriptor import without_e
from .model import Origin
from .statespace import StateSpace, factorization, realization, with_system

# Each is relative: to B B' for the residual, and to the peak gain for the other two.
_RESIDUAL = 1e-12
_TRUNCATION = 1e-9
_WORST_MISS = 1e-5
_MOST_STEPS = 600


def by_low_rank_gramians(large: Any, full: Any, band: tuple[float, float] | None) -> StateSpace:
    from pymor.core.exceptions import InversionError
    from pymor.core.logger import log_levels

    with reporting() as report, log_levels({"pymor": "ERROR"}):
        try:
            small, dropped = _truncated(large, full, report)
        except (InversionError, RuntimeError, np.linalg.LinAlgError) as error:
            raise _failure(large, f"pyMOR stopped: {error}") from error
        report("Compressing: checking against direct solves")
        miss, peak = _spot_check(large, small)
    if not miss <= _WORST_MISS * peak:
        raise _failure(large, f"the result misses a direct solve by {miss / peak:.1g} of the peak gain")
    return with_system(large, realization(small), origin=Origin(large.order, dropped + 2 * miss, band))


def _dense_advice(large: Any) -> str:
    return " Or work on G.to_dense(), which is slow but takes any model." if large.order <= MAX_DENSE_ORDER else ""


def _failure(large: Any, cause: str) -> ModelError:
    return ModelError(
        f"The sparse model could not be compressed: {cause}. That needs a stable model whose Hankel singular values "
        f"fall quickly, which lightly damped ones may not.{_dense_advice(large)}"
    )


def _truncated(large: Any, full: Any, report: Listener) -> tuple[StateSpace, float]:
    """The compressed model, and twice the sum of the values that it drops."""
    from pymor.reductors.bt import BTReductor

    factors = {kind: _gramian_factor(large, full, kind, report) for kind in ("c_lr", "o_lr")}
    if not all(map(len, factors.values())):
        return with_system(large, Realization.static(large.D)), 0.0
    report("Compressing: projecting")
    full = full.with_(presets=factors, T=None, initial_data=None, time_stepper=None)
    full.disable_caching()
    values = np.linalg.svd(full.E.apply2(factors["o_lr"], factors["c_lr"]), compute_uv=False)
    tails = 2 * tail_sums(values)
    order = min(int(np.count_nonzero(tails > _TRUNCATION * values[0])), large.order - 1)
    if order == 0:
        return with_system(large, Realization.static(large.D)), 0.0
    A, B, C, _, E = BTReductor(full).reduce(order, projection="sr").to_matrices(format="dense")
    small = without_e(with_system(large, Realization(A, B, C, large.D)), E)
    # The smallest states rest on inexact Gramians and can come out unstable. The spot check shows what they were worth.
    split = factorization(small).split()
    return with_system(large, split.stable.system) if split.kept.order else small, float(tails[order])


def _gramian_factor(large: Any, full: Any, kind: str, report: Listener) -> Any:
    from pymor.solvers.interface import Solver
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    transposed = kind == "o_lr"
    A, E = full.A.assemble(), full.E.assemble()
    drive = full.C.as_source_array() if transposed else full.B.as_range_array()
    if large.dt:
        # The Cayley transform of the pencil has the same Gramians, and ADI needs a continuous one.
        A, E, drive = (A - E).assemble(), (A + E).assemble(), drive * math.sqrt(2)
    size, steps = float(np.linalg.norm(drive.norm())), []
    if size == 0:
        return drive[:0].copy()

    def watch(residual: Any) -> None:
        steps.append((float(np.linalg.norm(residual.norm())) / size) ** 2)
        if not steps[-1] < 1e14 or len(steps) > _MOST_STEPS:
            raise _failure(large, "the Gramians do not converge" if steps[-1] < 1 else "the model seems to be unstable")
        done = min(max(math.log(max(min(steps), 1e-300)) / math.log(_RESIDUAL), 0.0), 1.0)
        report(f"Compressing {large.order:,} states: {(transposed + done) / 2:.0%}")

    class Watcher(Solver):
        """Each ADI step solves with the residual's factor, which is the one place to follow or stop the iteration."""

        def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> Any:
            watch(V)
            return operator.apply_inverse(V, return_info=True)

        def _solve_adjoint(self, operator: Any, U: Any, mu: Any, initial_guess: Any) -> Any:
            watch(U)
            return operator.apply_inverse_adjoint(U, return_info=True)

    solver = ADILyapunovSolver(adi_tol=_RESIDUAL, adi_maxiter=4 * _MOST_STEPS, shifted_system_solver=Watcher())
    return solver.solve(LyapunovEquation(A, E, drive, trans=transposed))


def _spot_check(large: Any, small: StateSpace) -> tuple[float, float]:
    """The largest miss, and the largest gain, at zero frequency and among the slow and the fast dynamics."""
    corners = np.abs(equivalent_poles(factorization(small).poles, large.dt))
    w = np.minimum(np.r_[0.0, np.percentile(corners, [15, 50, 85]) if len(corners) else 1.0], nyquist(large.dt))
    exact = large.freqresp(w)
    miss = peak_gains(exact - factorization(small).evaluate(axis_points(w, large.dt)))
    hankel_norm = factorization(small).split().stable.balanced.hsv.max(initial=0.0)
    return float(miss.max()), float(max(peak_gains(exact).max(), hankel_norm))
