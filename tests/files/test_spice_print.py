"""What ngspice itself prints from an AC analysis."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import unavailable

import mrwidgets as mr

CIRCUIT = "A lag\nV1 in 0 AC 1\nR1 in out 1k\nC1 out 0 1u\n.control\nac dec 20 1 1Meg\n{}\nquit\n.endc\n.end\n"


def printed(folder, traces):
    if not shutil.which("ngspice"):
        unavailable("ngspice is not installed")
    (folder / "lag.cir").write_text(CIRCUIT.format(f"print {traces} > lag.txt"))
    subprocess.run(["ngspice", "-b", "lag.cir"], cwd=folder, check=True, capture_output=True)
    return folder / "lag.txt"


def test_complex_traces_over_several_pages_and_tables(tmp_path):
    data = mr.load(printed(tmp_path, "v(out) v(in) i(V1)"))
    lag = 1 / (1 + 1e-3j * data.w)
    assert data.outputs == ("v(out)", "v(in)", "i(v1)")
    assert_allclose(data.w, 2 * np.pi * np.geomspace(1, 1e6, 121), rtol=1e-6)
    assert_allclose(data.response[:, :, 0].T, [lag, np.ones(121), (lag - 1) / 1e3], rtol=1e-5)


def test_a_phase_in_no_stated_unit_is_refused(tmp_path):
    with pytest.raises(mr.FileError, match=r"print v\(out\)"):
        mr.load(printed(tmp_path, "vdb(out) vp(out)"))


def test_a_real_trace_beside_a_complex_one_is_named(tmp_path):
    with pytest.warns(UserWarning, match=r"left out: vdb\(out\)"):
        assert mr.load(printed(tmp_path, "vdb(out) v(out)")).outputs == ("v(out)",)


@pytest.mark.parametrize("lost", [14, 400])
def test_a_file_that_is_cut_off_is_refused(tmp_path, lost):
    path = printed(tmp_path, "v(out) v(in)")
    path.write_text(path.read_text().rstrip()[:-lost])
    with pytest.raises(mr.FileError, match="cut off"):
        mr.load(path)
