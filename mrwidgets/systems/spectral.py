"""Spectral factors, and the Gramians of the phase matrix that relative-error methods balance."""

import numpy as np
import scipy.linalg

from ..lazy import lazy
from ..linalg.arrays import Array, peak_gains
from ..linalg.lyapunov import lyapunov_factor
from ..linalg.riccati import stabilizing_solution
from ..linalg.scaling import SingularMatrixError
from .axis import frequency_range, resonance_points
from .factored import Factored
from .realization import Realization

_NEWTON_STEPS = 4


def padded_with_identity(system: Realization, rho: float) -> Realization:
    """[G, rho I], or G itself for rho = 0."""
    A, B, C, D = system
    extra = len(D) if rho else 0
    return Realization(A, np.hstack([B, np.zeros((len(A), extra))]), C, np.hstack([D, rho * np.eye(len(D), extra)]))


class SpectralFactor:
    """The square M with M M* = G G* and a stable inverse, for a continuous G with G's own A and C.

    `inner` is M^-1 G, which has orthonormal rows at every frequency.
    Raises SingularMatrixError unless G has full row rank at every frequency, and D's is above `noise`.
    """

    def __init__(self, system: Realization, noise: float) -> None:
        A, B, C, D = system
        outputs, inputs = D.shape
        directions, gains, rows = np.linalg.svd(D)
        if outputs > inputs or gains[-1] <= max(noise, 1e-13 * gains[0]):
            raise SingularMatrixError
        self._system, self._whitener = system, directions.T / gains[:, None]
        C, D, unseen = self._whitener @ C, rows[:outputs], B @ rows[outputs:].T
        self._rows = D
        # This is the Kalman filter of G driven by white noise, and `gain` is its gain.
        covariance = stabilizing_solution((A - B @ D.T @ C).T, C.T @ C, unseen @ unseen.T)
        gain, last_change = covariance @ C.T + B @ D.T, np.inf
        for _ in range(_NEWTON_STEPS):
            inner = Factored(Realization(A - gain @ C, B - gain @ D, C, D), False)
            if not inner.is_stable:
                raise SingularMatrixError
            self._gain, self.inner = gain, inner
            factor = inner.bases[1] @ inner.split().stable.controllability_factor
            gain = factor @ (factor.T @ C.T) + B @ D.T
            change = float(np.linalg.norm(gain - self._gain))
            if change <= 1e-11 * np.linalg.norm(gain) or change > last_change / 4:
                break
            last_change = change

    @lazy
    def inverse(self) -> Realization:
        """M^-1, with a quasi-triangular A."""
        T, _, C, _ = self.inner.triangular
        return Realization(T, self.inner.bases[0] @ self._gain @ self._whitener, -C, self._whitener)

    @lazy
    def least_gain(self) -> float:
        """The smallest singular value of G over frequency, read off a grid through its zeros."""
        poles = self.inner.poles
        w = np.r_[0.0, np.geomspace(*frequency_range(poles, 0), 60), resonance_points(poles, 0, (0.0,)), 1e150]
        return float(1 / peak_gains(Factored(self.inverse, False).evaluate(1j * w)).max())

    def phase_observability_factor(self) -> tuple[Array, Array]:
        """(R, N): the phase matrix has the observability Gramian Q = R R' and the output matrix Cw = N' R'.

        Q = (X^-1 + Pm)^-1, with X the observability Gramian of M^-1 and Pm the controllability Gramian of M.
        Both come as factors, so nothing is squared, and nothing cancels when D is small.
        G's A must be stable and quasi-triangular.
        """
        if self._system.order == 0:
            return self._system.A, self._system.B
        U, _, N = lyapunov_factor(*self.inner.triangular.dual()[:2])
        observability_factor = self.inner.bases[0].T @ U[::-1]
        controllability_factor = lyapunov_factor(self._system.A, self._gain).U
        triangle = np.linalg.qr(
            np.vstack([controllability_factor.T @ observability_factor, np.eye(len(observability_factor))]), mode="r"
        )
        factor, N = (scipy.linalg.solve_triangular(triangle, each, trans="T") for each in (observability_factor.T, N))
        return factor.T, (N - factor @ self._gain) @ self._rows
