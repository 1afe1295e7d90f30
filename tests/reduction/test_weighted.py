"""balred with weights, frequency bands and time windows."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.linalg import lapack
from support import assert_same_response, benchmark, direct, enns_values, gains, grid, random_model, values_of

import mrwidgets as mr

pytestmark = pytest.mark.filterwarnings("ignore:The reduced model of order")

DEFECTIVE = mr.zpk([-3], [-1] * 5, 1)


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("sides", ["in", "out", "in out"])
def test_weighted_values_and_error_agree_with_direct_computation(dt, sides):
    G = random_model(0, 6, 2, 3, dt)
    Wi = random_model(1, 3, 3, 2, dt) if "in" in sides else None
    Wo = random_model(2, 2, 1, 2, dt) if "out" in sides else None
    result = mr.balred(G, 3, input_weight=Wi, output_weight=Wo)
    assert_allclose(result.hsv, enns_values(G, Wo, Wi), rtol=1e-6)
    assert (result.bound, result.measure) == (None, "weighted")
    sampled = gains(direct((Wo or 1) * (G - result) * (Wi or 1), grid(G, 1000))).max()
    assert result.error == pytest.approx(sampled, rel=2e-3)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_no_focus_gives_the_plain_result(dt):
    G = random_model(3, 7, 2, 3, dt, unstable=1)
    for options in [
        {"input_weight": 1, "output_weight": mr.tf(1, 1, dt)},
        {"freq_intervals": (0, np.inf)},
        {"freq_intervals": [(2, np.pi / dt if dt else 1e12), (0, 2)]},
        {"time_intervals": [0, np.inf]},
        {"time_intervals": [(0, 1), (1, 500)]},
    ]:
        assert_same_response(mr.balred(G, 4).model, mr.balred(G, 4, **options), 1e-7)


def test_a_scalar_weight_applies_to_every_channel():
    G, W = random_model(4, 6, 2, 3), mr.tf([1], [1, 1])
    assert_allclose(mr.balred(G, 2, input_weight=W).hsv, enns_values(G, None, W * np.eye(3)), rtol=1e-6)


def integrated(integrand, intervals):
    return sum(scipy.integrate.quad_vec(integrand, *interval, epsabs=1e-13)[0] for interval in intervals)


@pytest.mark.parametrize("G", [random_model(5, 5), random_model(5, 5, dt=0.4), DEFECTIVE, mr.examples.fir_filter(6)])
@pytest.mark.parametrize("bands", [[(0, 1)], [(0.3, 0.9), (2, np.inf)]])
def test_band_limited_values_agree_with_quadrature(G, bands):
    def gramian(A, B):
        def integrand(w):
            X = np.linalg.solve((np.exp(1j * w * G.dt) if G.dt else 1j * w) * np.eye(len(A)) - A, B)
            return (X @ X.conj().T).real * (G.dt or 1) / np.pi

        return integrated(integrand, np.minimum(bands, np.pi / G.dt if G.dt else np.inf))

    result = mr.balred(G, 2, freq_intervals=bands)
    assert_allclose(result.hsv[:3], values_of(gramian(G.A, G.B), gramian(G.A.T, G.C.T))[:3], rtol=1e-6)
    w = np.concatenate([np.geomspace(low or 1e-4, min(high, np.pi / (G.dt or 1e-5)), 800) for low, high in bands])
    assert result.error == pytest.approx(gains(direct(G - result, w)).max(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("G", [random_model(6, 5), random_model(6, 5, dt=0.25), DEFECTIVE])
def test_time_limited_values_agree_with_quadrature(G):
    windows = [(0, 1), (2, 3.5)]

    def gramian(A, B):
        def energy(flow):
            return flow @ B @ B.T @ flow.T

        if G.dt:
            return sum(energy(np.linalg.matrix_power(A, k)) for k in [*range(4), *range(8, 14)])
        return integrated(lambda t: energy(scipy.linalg.expm(A * t)), windows)

    expected = values_of(gramian(G.A, G.B), gramian(G.A.T, G.C.T))
    assert_allclose(mr.reducer("balred", G, time_intervals=windows).hsv[:3], expected[:3], rtol=1e-6)


def test_a_band_cuts_the_buildings_error_there_tenfold():
    G, w = benchmark("building")[0], np.linspace(10, 22, 600)
    focused = mr.balred(G, 10, match_dc=False, freq_intervals=(10, 22))
    assert focused.error == pytest.approx(5.0e-6, rel=0.02)
    assert gains(direct(G - mr.balmoore(G, 10), w)).max() == pytest.approx(4.1e-4, rel=0.02)


def test_lost_stability_is_reported():
    G = mr.examples.mass_spring_chain(8)
    with pytest.warns(mr.ReductionWarning, match="unstable"):
        results = mr.balred(G, range(1, 9), freq_intervals=(5, 8), match_dc=False)
    assert [result.stable for result in results] == [result.model.poles().real.max() < 0 for result in results]


def test_a_new_weight_or_band_reuses_the_schur_form(monkeypatch):
    G = random_model(7, 40)
    mr.balred(G, 3, freq_intervals=(1, 2))
    sizes, schur = [], lapack.dgees
    monkeypatch.setattr(lapack, "dgees", lambda sort, A, **options: sizes.append(len(A)) or schur(sort, A, **options))
    mr.balred(G, 3, input_weight=mr.tf([1], [1, 1, 1]))
    mr.balred(G, 3, time_intervals=(0, 3))
    assert max(sizes) <= 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"freq_intervals": (2, 1)}, "low < high"),
        ({"freq_intervals": "wide"}, "low < high"),
        ({"freq_intervals": (40, 50)}, "Nyquist"),
        ({"time_intervals": (0.01, 0.02)}, "no sample"),
        ({"freq_intervals": (1, 2), "time_intervals": (1, 2)}, "not both"),
        ({"input_weight": mr.tf([1], [1, -2], 0.1)}, "input_weight is not stable"),
        ({"input_weight": mr.tf([1], [1, 2])}, "sample times differ"),
        ({"output_weight": np.eye(3)}, "output_weight needs 2 inputs"),
        ({"error": "relative", "freq_intervals": (1, 2)}, "no other weights"),
        ({"regularization": 1}, "only with"),
        ({"freq_intervals": (1, 2), "order": None, "bound": 1}, "no error bound"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        mr.balred(random_model(0, dt=0.1), **{"order": 2} | options)
