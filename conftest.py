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


def pytest_itemcollected(item):
    """Whether a notebook's cell shows a line of progress depends on the machine's speed, so nbval must not see it."""
    if compare := getattr(item, "compare_outputs", None):

        def is_result(output):
            return "interrupt the kernel to stop" not in output.get("data", {}).get("text/plain", "")

        item.compare_outputs = lambda ran, stored: compare(list(filter(is_result, ran)), stored)


def pytest_collection_modifyitems(items):
    """The browser's tests take one worker a third of the run, so they start first."""
    items.sort(key=lambda item: item.path.name != "test_browser.py")
