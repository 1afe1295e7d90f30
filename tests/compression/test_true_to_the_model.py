"""Stand-ins against the user's own matrices, over decades of stiffness, time and units."""

import warnings

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg
from numpy.testing import assert_allclose
from structures import beam, block, chain, rod, rotor, unit
from support import direct, gains

import mrwidgets as mr
from mrwidgets.compression import pencil, structural
from mrwidgets.linalg import sparse_lu


def solved(E, A, B, C, w):
    E = sp.eye_array(A.shape[0]) if E is None else E
    return np.array([C @ scipy.sparse.linalg.splu(sp.csc_array(1j * each * E - A)).solve(B + 0j) for each in w])


def assert_each_channel_holds(G, exact, w, share=1e-5):
    errors = np.abs(direct(G.compressed(), w) - exact)
    assert (errors.max(axis=0) <= share * np.abs(exact).max(axis=0)).all()
    assert gains(errors).max() <= 2 * G.tolerance


def slowest(G):
    return np.sort(np.abs(G.compressed().poles()))


@pytest.mark.slow
@pytest.mark.parametrize("elements", [10, 60, 400])
@pytest.mark.parametrize("softness", [1e-7, 1e-10, 1e-12])
def test_a_bar_on_soft_springs_keeps_its_soft_modes(elements, softness):
    length, mass = 10.0 ** (elements % 7 - 3), 78.5
    M, K = beam(elements, length, 1.75e6, mass / length)
    k = 2.0 ** np.round(np.log2(softness * K.diagonal()[::2].sum()))
    K = K + sp.csc_array(([k, k], ([0, 2 * elements], [0, 2 * elements])), shape=K.shape)
    G = mr.structure(M, K, [0], [0], damping=0.01)
    # A force at one end is borne by the spring there alone.
    assert G.dcgain().item() == pytest.approx(1 / k, rel=1e-3)
    if k < 1e-3 * 1.75e6 / length**3:
        assert_allclose(slowest(G)[[0, 2]], np.sqrt([2 * k / mass, 6 * k / mass]), rtol=1e-3)


def test_a_soft_mode_agrees_with_forty_digits():
    M, K = (each.toarray() for each in chain(12, free=True, seed=0))
    K = 1e9 * K + np.diag(unit(12, 3).ravel() * 0.03)
    with mpmath.workdps(40):
        root = mpmath.diag([mpmath.mpf(each) ** -0.5 for each in np.diag(M)])
        exact = float(min(mpmath.eigsy(root * mpmath.matrix(K) * root, eigvals_only=True))) ** 0.5
    result = mr.modal(mr.structure(M, K, [0], [5], damping=0.01), 2)
    assert abs(result.model.poles()[0]) == pytest.approx(exact, rel=1e-6)
    assert "far softer" in " ".join(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("digits", [17, 9, 7])
def test_a_free_solid_is_rigid_however_it_was_printed(digits):
    M, K = block((9, 4, 3), (0.37, 0.11, 0.083), clamped=False)
    K.data = np.array([float(f"{value:.{digits - 1}e}") for value in K.data])
    G = mr.structure(M, K, [0], [0], damping=0.01)
    assert G.dcgain().item() == np.inf and slowest(G)[2] > 5e3


def test_a_stiffness_that_is_just_negative_is_named():
    M, K = chain(20, free=True, seed=1)
    with pytest.warns(mr.ReductionWarning, match="negative stiffness.*unstable"):
        mr.structure(M, K - 1e-10 * M, [0], [0], damping=0.01).compressed()


@pytest.mark.slow
@pytest.mark.parametrize("elements", [300, 1000, 2500])
@pytest.mark.parametrize("metre", [1.0, 1e3])
def test_a_fine_mesh(elements, metre):
    M, K = (each[2:, 2:] for each in beam(elements, metre, 174.93 * metre**4, 0.785))
    G = mr.structure(M, K, [-2], [-2], damping=0.01, band=(0, 2000))
    assert_allclose(slowest(G)[[0, 2]], np.array([1.8751041, 4.6940911]) ** 2 * (174.93 / 0.785) ** 0.5, rtol=1e-3)
    assert G.dcgain().item() == pytest.approx(1 / (3 * 174.93 * metre), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("n", [20, 100, 900])
def test_fixed_freedoms_that_are_kept_as_empty_rows(n):
    M, K = chain(n, seed=n)
    spread = sp.eye_array(n + 7, format="csc")[:, np.sort(np.random.default_rng(n).permutation(n + 7)[:n])]
    G = mr.structure(
        spread @ M @ spread.T, spread @ K @ spread.T, spread @ unit(n, 4), unit(n, 9).T @ spread.T, damping=(0, 1e-3)
    )
    w = np.array([0.0, 0.03, 0.05])
    exact = [np.linalg.inv((K * (1 + 1e-3j * each) - each**2 * M).toarray())[9, 4] for each in w]
    for response in (G.freqresp(w), G.compressed().freqresp(w), solved(G.E, G.A, G.B, G.C, w)):
        assert_allclose(response.ravel(), exact, rtol=1e-6)


def test_a_force_on_a_fixed_freedom_is_named():
    M, K = (np.pad(each.toarray(), (0, 2)) for each in chain(10))
    with pytest.warns(mr.ReductionWarning, match="fixed freedom.*push"):
        assert mr.structure(M, K, [11], [3], damping=0.01, inputs=["push"]).dcgain().item() == 0


@pytest.mark.slow
@pytest.mark.parametrize(("leak", "capacitance"), [(1e-6, 1e-6), (1e-9, 1e-5), (1e-3, 1.0), (1e-6, 1e-14)])
@pytest.mark.parametrize("time", [1.0, 1e9])
def test_a_slow_pole_is_no_integrator(leak, capacitance, time):
    n = 2100
    A = sp.diags_array([1.0, -np.r_[1, np.full(n - 2, 2.0), 1 + leak], 1.0], offsets=[-1, 0, 1], shape=(n, n))
    E = time * sp.diags_array(np.r_[np.full(n - 1, 1e-14), capacitance])
    G = mr.ss(A, unit(n, 0), unit(n, n - 1).T, E=E)
    assert mr.hinfnorm(G) == pytest.approx(1 / leak, rel=1e-3)
    assert slowest(G)[0] == pytest.approx(leak / E.diagonal().sum(), rel=2e-3)


@pytest.mark.parametrize("rate", [1e-4, 1.0, 1e6])
def test_a_free_chain_in_first_order_form_has_a_double_integrator(rate):
    n = 1100
    M, K = chain(n, free=True, seed=2)
    A = sp.block_array([[None, sp.eye_array(n)], [-(rate**2) * K, -300 * rate * K]])
    E, B, C = sp.block_diag([sp.eye_array(n), M]), unit(2 * n, n), unit(2 * n, 5).T
    G, w = mr.ss(A, B, C, E=E), rate * np.geomspace(1e-4, 1, 9)
    assert np.isinf(mr.hankelsv(G)).sum() == 2
    assert_allclose(direct(G.compressed(), w), solved(E, A, B, C, w), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_each_channel_holds_at_its_own_scale(seed):
    n, rng = 2200, np.random.default_rng(seed)
    A = sp.block_diag([rod(n), [[-30, 3e3], [-3e3, -30]]], "csc")
    B = np.hstack([n * unit(n + 2, 300) + 1e3 * unit(n + 2, n + 1), unit(n + 2, 2000) + unit(n + 2, n)])
    B, C = B * 10 ** rng.uniform(-9, 9, 2), np.vstack([unit(n + 2, 1500).T, unit(n + 2, n).T])
    C, w = C * 10 ** rng.uniform(-9, 9, (2, 1)), np.r_[np.geomspace(1e-2, 1e6, 30), 3e3]
    G, exact = mr.ss(A, B, C), solved(None, A, B, C, w)
    assert_each_channel_holds(G, exact, w, 1e-4)
    weight = np.diag(1 / np.abs(exact).max(axis=(0, 2)))
    result = mr.smallest(G, percent=1, output_weight=weight, method="balred")
    assert (
        gains(weight @ (exact - direct(result, w))).max() <= result.error * 1.001 < 0.0101 * gains(weight @ exact).max()
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["halves", "random", "equations", "apart", "flow", "motion"])
def test_the_units_of_the_states_do_not_matter(kind):
    n, rng = 2200, np.random.default_rng(0)
    A, B, C, w = rod(n), n * unit(n, 300), unit(n, 1500).T, np.geomspace(0.1, 1e4, 12)
    states = 10 ** rng.uniform(-5, 5, n) if kind in ("random", "equations") else np.repeat([1.0, 1e9], n // 2)
    if kind == "apart":
        A, B, C = sp.block_diag([rod(n // 2), 7 * rod(n // 2)]), B + n * unit(n, 1300), C + unit(n, 500).T
    if kind == "flow":
        A = A + 20 * n * sp.diags_array([1.0, -1.0], offsets=[-1, 0], shape=(n, n))
    if kind == "motion":
        K = chain(n // 2)[1] + sp.eye_array(n // 2)
        A, B, C = sp.block_array([[None, sp.eye_array(n // 2)], [-K, -K]]), unit(n, n // 2), unit(n, 3).T
    equations = 10 ** rng.uniform(-5, 5, n) if kind == "equations" else states
    left, right = sp.diags_array(equations), sp.diags_array(1 / states)
    G = mr.ss(left @ A @ right, left @ B, C @ right, E=left @ right if kind == "equations" else None)
    assert_each_channel_holds(G, solved(None, A, B, C, w), w)
    assert G.compressed().poles().real.max() < 0


@pytest.mark.slow
@pytest.mark.parametrize(("mass", "time"), [(100.0, 1.0), (1e-3, 1e-3), (1e4, 1e3)])
def test_the_force_in_a_constraint(mass, time):
    n = 1100
    K, link = 2 * (chain(n)[1] + sp.eye_array(n)) * mass / 100 / time**2, sp.csr_array(unit(n, 0).T - unit(n, n - 1).T)
    A = sp.block_array([[None, sp.eye_array(n), None], [-K, -2.5 * time * K, -link.T], [link, None, None]])
    E, B = sp.diags_array(np.r_[np.ones(n), np.full(n, mass), 0]), unit(2 * n + 1, n)
    C, w = np.vstack([unit(2 * n + 1, 2 * n).T, unit(2 * n + 1, 2).T]), np.geomspace(1e-3, 10, 20) / time
    assert_each_channel_holds(mr.ss(A, B, C, E=E), solved(E, A, B, C, w), w)


def first_order(M, D, K):
    identity = sp.eye_array(M.shape[0])
    return sp.block_diag([identity, M], "csc"), sp.block_array([[None, identity], [-K, -D]], format="csc")


def said_by(call):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        value = call()
    return value, " ".join(str(each.message) for each in said)


@pytest.mark.slow
@pytest.mark.parametrize("top", [5, 150, 400])
@pytest.mark.parametrize("elements", [8, 40])
def test_a_rotor_that_whirls_above_the_band_is_unstable(top, elements):
    M, D, K = rotor(elements, 3e5)
    poles = scipy.linalg.eigvals(*(each.toarray() for each in first_order(M, D, K)[::-1]))
    G = mr.structure(M, K, [4], [4, 2 * elements + 6], damping=D, band=(0, top))
    assert G.compressed().poles().real.max() == pytest.approx(poles.real[abs(poles) < 1e3].max(), rel=1e-4)


def test_a_stable_rotor_is_not_warned_of():
    M, D, K = rotor(8, 1e2)
    assert mr.structure(M, K, [4], [4], damping=D, band=(0, 150)).compressed().poles().real.max() < 0


def test_an_instability_that_cannot_be_ruled_out_is_named():
    M, K = chain(1500)
    D = 0.01 * K - sp.csc_array(([3.0], ([700], [700])), shape=K.shape)
    E, A = first_order(M, 0.01 * K + sp.csc_array(([0.1, -0.1], ([0, 1], [1, 0])), shape=K.shape), K)
    assert not said_by(mr.ss(A, unit(3000, 1500), unit(3000, 3).T, E=E, band=(0, 0.01)).compressed)[1]
    A = sp.block_diag([rod(2200), [[300, 3e4], [-3e4, 300]]])
    for G in (
        mr.structure(M, K, [0], [3], damping=D, band=(0, 0.001)),
        mr.ss(A, unit(2202, 9) + 1e-9 * unit(2202, 2201), np.ones((1, 2202)), band=(0, 20)),
    ):
        stand_in, said = said_by(G.compressed)
        assert stand_in.poles().real.max() > 0 or ("unstable" in said and mr.balred(G, 3).verdict.level != "good")


def test_many_unstable_poles_are_all_kept():
    n = 2200
    G = mr.ss(rod(n) + (20.5 * np.pi) ** 2 * sp.eye_array(n), n * unit(n, 301), unit(n, 1501).T)
    assert np.isinf(mr.hankelsv(G)).sum() == 20


@pytest.mark.slow
@pytest.mark.parametrize("as_structure", [True, False])
def test_too_many_modes_are_refused_after_few_factorisations(monkeypatch, as_structure):
    M, K = chain(6000)
    E, A = first_order(M, 1e-5 * M, K)
    G = mr.ss(A, unit(12000, 6000), unit(12000, 0).T, E=E, band=(0, 1.5))
    G = mr.structure(M, K, [0], [0], damping=(1e-5, 0), band=(0, 1.5)) if as_structure else G
    calls, factor = [], sparse_lu._superlu
    monkeypatch.setattr(sparse_lu, "_superlu", lambda *given, **options: calls.append(0) or factor(*given, **options))
    with pytest.raises(mr.ModelError, match=r"too many resonances there.*Try band.*which works") as refusal:
        G.compressed()
    assert len(calls) < 120
    w = np.linspace(*refusal.value.band, 9)[1:]
    narrow = mr.ss(G, band=refusal.value.band)
    assert_each_channel_holds(narrow, solved(E, A, unit(12000, 6000), unit(12000, 0).T, w), w)


def test_equations_whose_only_derivative_is_of_a_sum():
    E, w = np.array([[0, 0, 0], [-1.0, 1, 2], [0, 0, 0]]), [0.1, 1.0, 10.0]
    exact = solved(sp.csc_array(E), -sp.eye_array(3), np.ones((3, 1)), np.ones((1, 3)), w)
    assert_allclose(mr.ss(-np.eye(3), np.ones((3, 1)), np.ones((1, 3)), E=E).freqresp(w), exact)


@pytest.mark.slow
@pytest.mark.parametrize("clamped", [True, False])
@pytest.mark.parametrize("damper", [0, 3e3])
def test_a_solid_is_checked_from_one_factorisation(monkeypatch, clamped, damper):
    M, K = block((14, 7, 6), clamped=clamped)
    n = M.shape[0]
    D = 20 * M + 1e-7 * K + sp.csc_array(([damper], ([n - 9], [n - 9])), shape=K.shape)
    G = mr.structure(M, K, [n - 1, n // 2], [n - 1, 40], damping=D if damper else (20, 1e-7), measure="velocity")
    with monkeypatch.context() as patch:
        patch.setattr(pencil.Pencil, "sample", lambda *given: pytest.fail("A check was factored anew."))
        peaks = G.compressed().poles().imag
    w = np.r_[np.sort(peaks[(peaks > 100) & (peaks < G.band[1])])[::6], 0.99 * G.band[1]]
    assert sparse_lu.SparseLU(K + M).fill > structural.WORTH_ITERATING_FILL
    assert_each_channel_holds(G, G.freqresp(w), w, 1e-6)


def test_the_error_the_target_and_the_verdict_count_the_tolerance():
    rough = mr.examples.heated_rod(20)
    rough.__dict__["_origin"] = mr.lti.model.Origin(5000, 0.1 * mr.hinfnorm(rough))
    plain = mr.balred(mr.examples.heated_rod(20), 4)
    result = mr.balred(rough, 4)
    assert result.error == pytest.approx(plain.error + rough.tolerance)
    assert mr.balred(rough, 4, output_weight=3).error == pytest.approx(3 * result.error)
    assert (plain.verdict.level, result.verdict.level) == ("good", "fair") and "stand-in" in result.verdict.findings[0]
    with pytest.raises(mr.OrderError, match="stand-in"):
        mr.smallest(rough, percent=5)


@pytest.mark.slow
@pytest.mark.parametrize("friction", [1e-5, 1e-2, 1.0, 10.0])
def test_a_motor_beside_a_rod_integrates_on_its_own_output_alone(friction):
    n = 2100
    A = sp.block_diag([rod(n), [[0, 1], [0, -friction]]], "csc")
    B, C = n * unit(n + 2, 700) + unit(n + 2, n + 1), np.vstack([unit(n + 2, 1400).T, unit(n + 2, n).T])
    G, w = mr.ss(A, B, C), np.geomspace(1e-3, 1e3, 9)
    finite = -scipy.sparse.linalg.spsolve(rod(n), n * unit(n, 700))[1400]
    assert G.dcgain().ravel() == pytest.approx([finite, np.inf], rel=1e-6)
    assert_allclose(direct(G.compressed(), w)[:5], solved(None, A, B, C, w)[:5], rtol=1e-4)
    assert mr.hinfnorm(G[0, 0]) == pytest.approx(finite, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("elements", "digits"), [(30, 6), (37, 6), (45, 6), (150, 8)])
def test_a_uniform_free_beam_with_few_digits_is_rigid_or_says_so(elements, digits):
    M, K = beam(elements, 2.3, 2.1e11 * 8.33e-9, 3.14)
    K.data = np.array([float(f"{value:.{digits - 1}e}") for value in K.data])
    result, _ = said_by(lambda: mr.modal(mr.structure(M, K, [0], [0], damping=0.01), 6))
    said = " ".join(result.notes)
    assert (result.model.dcgain().item() == np.inf or "digits" in said) and "negative" not in said


def test_a_narrow_band_far_up_needs_none_of_the_modes_below_it():
    M, K = chain(1500)
    G, w = mr.structure(M, K, [40], [700], damping=(1e-4, 0), band=(1.5, 1.53)), np.linspace(1.5, 1.53, 30)
    assert_each_channel_holds(G, G.freqresp(w), w)
