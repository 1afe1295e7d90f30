"""Set-up shared by the tests, the docs' examples and the notebooks."""

import os

import pytest

# The test models are small, and BLAS threads only slow those down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _example_names(request, doctest_namespace):
    import numpy

    import mrwidgets

    doctest_namespace.update(mr=mrwidgets, np=numpy)
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
