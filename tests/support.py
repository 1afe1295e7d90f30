"""Independent references and random models for the tests."""

import base64
import datetime
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg

import mrwidgets as mr


def unavailable(reason):
    """Skip on a machine that lacks something, but never in CI."""
    (pytest.fail if os.environ.get("MRWIDGETS_NO_SKIP") else pytest.skip)(reason)


def data_path(*parts):
    if not os.environ.get("MRWIDGETS_DATA"):
        unavailable("MRWIDGETS_DATA does not name the folder of public test data")
    path = Path(os.environ["MRWIDGETS_DATA"], *parts).resolve()
    # A set of files may be named by their common stem.
    if not any(path.parent.glob(f"{path.name}*")):
        unavailable(f"the public test data lacks {'/'.join(parts)}")
    return path


def copy_example_data(page, folder):
    """Put the public file that a worked example reads into the folder in which it runs."""
    if page.name in ("turbine.md", "scheduled.md"):
        shutil.copy(data_path("models", "iea15_winds.npz"), folder)


def benchmark(name):
    """A public benchmark model, and all the variables of its file."""
    variables = scipy.io.loadmat(data_path("models", f"{name}.mat"), spmatrix=False)
    return mr.ss(variables["A"], variables["B"], variables["C"]), variables


def slicot_example(routine):
    return json.loads(data_path("slicot_examples", f"{routine}.json").read_text())


def from_letters(matrices, suffix=""):
    return mr.ss(*(matrices[letter + suffix] for letter in "ABCD"))


def random_model(seed, order=6, outputs=2, inputs=2, dt=0, unstable=0, feedthrough=1.0):
    """A dense model whose poles keep clear of the boundary, the given number of them outside it."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((order - unstable,) * 2)
    poles = np.linalg.eigvals(A)
    A = 0.9 * A / np.abs(poles).max() if dt else A - (poles.real.max() + 0.3) * np.eye(len(A))
    A = scipy.linalg.block_diag(A, np.diag(1.2 + rng.random(unstable)))
    B, C = rng.standard_normal((order, inputs)), rng.standard_normal((outputs, order))
    return disguised(mr.ss(A, B, C, feedthrough * rng.standard_normal((outputs, inputs)), dt=dt), seed)


def disguised(G, seed=0, decades=0):
    """The same transfer function, in rotated and rescaled states."""
    rng = np.random.default_rng(seed + 1000)
    Q = np.linalg.qr(rng.standard_normal((G.order, G.order)))[0]
    scale = 10.0 ** rng.uniform(-decades, decades, G.order)
    T, inverse = scale[:, None] * Q, Q.T / scale
    return mr.ss(T @ G.A @ inverse, T @ G.B, G.C @ inverse, G.D, dt=G.dt)


def grid(G, count=120):
    return np.linspace(1e-3, np.pi / float(G.dt) - 1e-3, count) if G.dt else np.geomspace(1e-2, 1e3, count)


def at_points(G, points):
    """The transfer matrix by plain dense solves."""
    G, points = mr.ss(G), np.asarray(points)
    shifted, diagonal = np.empty((len(points), *G.A.shape), np.result_type(points, G.A)), np.arange(G.order)
    shifted[:] = -G.A
    shifted[:, diagonal, diagonal] += points[:, None]
    return G.C @ np.linalg.solve(shifted, G.B[None]) + G.D


def direct(G, w):
    G, w = mr.ss(G), np.asarray(w, dtype=float)
    return at_points(G, np.exp(1j * w * float(G.dt)) if G.dt else 1j * w)


def gains(stack):
    return np.linalg.svd(stack, compute_uv=False)[:, 0]


def assert_same_response(G, H, tolerance=1e-8, w=None):
    w = grid(mr.ss(G)) if w is None else w
    expected = direct(G, w)
    assert np.abs(direct(H, w) - expected).max() <= tolerance * np.abs(expected).max()


def lyapunov(A, B, discrete):
    """The controllability Gramian by SciPy's solvers."""
    if discrete:
        return scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
    return scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)


def values_of(P, Q):
    return np.sort(np.sqrt(np.abs(np.linalg.eigvals(P @ Q))))[::-1]


def descendants(widget, kind):
    """Every widget of a kind that is inside another and not hidden."""
    if widget.layout.display == "none":
        return []
    inside = [found for child in getattr(widget, "children", ()) for found in descendants(child, kind)]
    return [widget, *inside] if isinstance(widget, kind) else inside


def answered(widget):
    """Wait for the work that a control or a constructor has left running aside, but not for a search."""
    for each in descendants(widget, object):
        if session := getattr(each, "_session", None):
            session.wait()


def control(widget, label):
    answered(widget)
    (found,) = (each for each in descendants(widget, object) if getattr(each, "description", "") == label)
    return found


def shown_text(widget):
    import ipywidgets

    answered(widget)
    return " ".join(each.value for each in descendants(widget, ipywidgets.HTML))


def plot(widget, title):
    """The canvas on show whose title starts so. "Magnitude" also finds the singular values of several channels."""
    from mrwidgets.widgets.drawing.canvas import Canvas

    answered(widget)
    titles = (title, "Singular values") if title == "Magnitude" else title
    return next(each for each in descendants(widget, Canvas) if each.picture.title.startswith(titles))


def part(widget, kind):
    answered(widget)
    (found,) = descendants(widget, kind)
    return found


def settle(explorer):
    """Wait for all of a study's background work."""
    explorer._session.jobs.finish()


def offers(widget):
    """The buttons that the verdict's strip offers, once all work is done."""
    import ipywidgets

    settle(widget)
    return [each for each in descendants(widget, ipywidgets.Button) if "mr-offer" in each._dom_classes]


def offer(widget):
    """The last of those: the one that a search offers, if there is a remedy too."""
    return offers(widget)[-1]


def upload(widget, files, button="Upload"):
    """`files` gives the content of each, by name."""
    details = {"type": "", "size": 1, "last_modified": datetime.datetime.now(datetime.UTC)}
    control(widget, button).value = [
        {"name": name, "content": memoryview(each), **details} for name, each in files.items()
    ]
    answered(widget)


def downloads(widget):
    """The content of each file that is offered, by name."""
    found = re.findall(r'download="([^"]*)"[^>]*base64,([^"]*)"', shown_text(widget))
    return {name: base64.b64decode(content) for name, content in found}


def run_code(study, **names):
    """The result of a study's code, in a namespace with only these names."""
    exec(study.code, names)
    return names["result"]


def enns_values(G, output_weight, input_weight):
    """Weighted Hankel singular values of a stable G, from the Gramians of the cascades."""

    def reach(A, B, W):
        if W is not None:
            A, B = np.block([[A, B @ W[2]], [np.zeros((len(W[0]), len(A))), W[0]]]), np.vstack([B @ W[3], W[1]])
        return lyapunov(A, B, G.dt)[: G.order, : G.order]

    Wi, Wo = input_weight, output_weight
    P = reach(G.A, G.B, Wi and (Wi.A, Wi.B, Wi.C, Wi.D))
    return values_of(P, reach(G.A.T, G.C.T, Wo and (Wo.A.T, Wo.C.T, Wo.B.T, Wo.D.T)))


def gcc(folder, *arguments):
    """With every warning as an error."""
    if not shutil.which("gcc"):
        unavailable("gcc is not installed")
    warnings = ["-Wall", "-Wextra", "-Wdouble-promotion", "-Wconversion", "-pedantic", "-Werror"]
    return subprocess.run(["gcc", "-std=c99", "-O2", *warnings, *arguments], cwd=folder).returncode


def run_in_c(header, name, u, outputs, folder):
    """Compile a header, and step it through the rows of u."""
    real, word = ("double", np.float64) if "const double *u" in header else ("float", np.float32)
    (folder / "law.h").write_text(header)
    (folder / "main.c").write_text(
        f"""#include <stdio.h>
#include "law.h"
int main(void) {{
    {name}_state state;
    {real} u[{u.shape[1]}], y[{outputs}];
    {name}_reset(&state);
    while (fread(u, sizeof u, 1, stdin)) {{
        {name}_step(&state, u, y);
        fwrite(y, sizeof y, 1, stdout);
    }}
    return 0;
}}
"""
    )
    assert gcc(folder, "main.c", "-o", "main") == 0
    written = subprocess.run([folder / "main"], input=u.astype(word).tobytes(), capture_output=True, check=True).stdout
    return np.frombuffer(written, word).reshape(-1, outputs).astype(float)
