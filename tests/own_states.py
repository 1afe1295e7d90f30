"""Models and independent answers for `physical` and the way back."""

import numpy as np
import scipy.io
import scipy.linalg
import scipy.optimize
import scipy.signal
import scipy.sparse as sp
from support import data_path, disguised, lyapunov

import mrwidgets as mr


def fading(*lasting, seed=0, decades=0, speed=1.0, dt=0):
    """Ten stable states, of which about four matter, after the given blocks of A. All are mixed and rescaled."""
    rng = np.random.default_rng(seed)
    A = scipy.linalg.block_diag(*lasting, [[-0.2, 1], [-1, -0.2]], np.diag(-np.geomspace(0.5, 30, 8)))
    weights = np.r_[np.ones(len(A) - 8), np.geomspace(1, 0.01, 8)]
    B, C = weights[:, None] * rng.standard_normal((len(A), 2)), rng.standard_normal((2, len(A))) * weights
    G = disguised(mr.ss(speed * A, speed * B, C, np.eye(2)), seed, decades)
    return mr.discretize(G, dt / speed, "zoh") if dt else G


def distillation_column(composition=0.5):
    """Skogestad's column A with constant holdups: reflux, boilup, feed and its composition, to both products."""
    stages, feed, volatility, holdup = 41, 20, 1.5, 0.5

    def rates(x, u):
        reflux, boilup, flow, composition = u
        y = volatility * x / (1 + (volatility - 1) * x)
        # The light component's net flow down from each stage to the one below.
        down = np.where(np.arange(1, stages) <= feed, reflux + flow, reflux) * x[1:] - boilup * y[:-1]
        net = np.r_[down, -(boilup - reflux) * x[-1]] - np.r_[(reflux + flow - boilup) * x[0], down]
        return (net + flow * composition * (np.arange(stages) == feed)) / holdup

    def slopes(function, at):
        return np.column_stack([function(at + 1e-20j * step).imag * 1e20 for step in np.eye(len(at))])

    u = np.array([2.70629, 3.20629, 1.0, composition])
    x = scipy.optimize.fsolve(rates, np.linspace(0.01, 0.99, stages), (u,), xtol=1e-12)
    return mr.ss(slopes(lambda x: rates(x, u), x), slopes(lambda u: rates(x, u), u), np.eye(stages)[[-1, 0]])


def turbine(wind=16):
    file = np.load(data_path("models", "iea15_winds.npz"))
    return mr.ss(*(file[letter][list(file["wind"]).index(wind)] for letter in "ABCD"), states=list(file["states"]))


def joint_gramian(G, reduced):
    return lyapunov(scipy.linalg.block_diag(G.A, reduced.A), np.vstack([G.B, reduced.B]), bool(G.dt))


def true_errors(G, reduced, R):
    """The rms of x - R z under white noise, as a share of that of x."""
    P, difference = joint_gramian(G, reduced), np.hstack([np.eye(G.order), -R])
    return np.sqrt(np.maximum(np.diag(difference @ P @ difference.T), 0) / np.diag(P)[: G.order])


def recovered_response(result, point):
    """The states that `recover` gives at one value of s or z, shaped (states, inputs)."""
    model = result.model
    z = np.linalg.solve(point * np.eye(model.order) - model.A, model.B)
    return (result.recover(z.T.real, np.eye(model.shape[1])) + 1j * result.recover(z.T.imag, 0)).T


def free_response(model, x0, point):
    return model.C @ np.linalg.solve(point * np.eye(model.order) - model.A, x0)


def miss(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def chirp_on_the_ore_car(force, sensor):
    """The errors of bcsst11's displacements and elastic forces, from its lowest twelve modes, against all 1,473.

    The chirp rises to the twelfth mode. Responses come from the FFT of signals that are damped, so that none wraps.
    """
    K, M = (sp.csc_array(scipy.io.mmread(data_path("structures", "bcsst11", f"bcsst{k}11.mtx"))) for k in "km")
    compliances, shapes = scipy.linalg.eigh(M.toarray(), K.toarray())
    w = compliances[::-1] ** -0.5
    shapes = shapes[:, ::-1] * w
    result = mr.modal(mr.structure(M, K, [force], [sensor], damping=0.02), band=(0, (w[11] + w[12]) / 2))
    assert result.order == 24

    count, step = 1024, 0.2 * np.pi / w[11]
    t = step * np.arange(count)
    u = scipy.signal.chirp(t, 0.1 * w[0] / (2 * np.pi), t[-1], w[11] / (2 * np.pi), phi=-90) * np.hanning(count) ** 0.3
    decay = np.exp(-6 * t / t[-1])
    s = 6 / t[-1] + 2j * np.pi * np.fft.rfftfreq(2 * count, step)

    def driven(responses):
        return np.fft.irfft(responses * np.fft.rfft(u * decay, 2 * count)[:, None], axis=0)[:count] / decay[:, None]

    true = driven(shapes[force] / (s[:, None] ** 2 + 0.04 * w * s[:, None] + w**2)) @ shapes.T
    z = driven(np.linalg.solve(s[:, None, None] * np.eye(24) - result.model.A, result.model.B[None])[:, :, 0])
    found = result.recover(z, u)
    return miss(found, true), miss(found @ K, true @ K)
