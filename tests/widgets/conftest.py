import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from lab import find_chromium, serving
from support import unavailable

from mrwidgets.widgets.study import notebook


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    if not find_chromium():
        unavailable("Chromium is not on PATH, and MRWIDGETS_CHROMIUM does not name a browser")
    with serving(tmp_path_factory.mktemp("lab"), warm=True) as running:
        yield running


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    """Uploads are stored in the working folder, and drafts in Jupyter's."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))


@pytest.fixture
def no_figure(monkeypatch):
    """Export offers no figure, whose files take over a second to draw after each change."""
    monkeypatch.setattr("mrwidgets.widgets.panels.export.can_print", lambda: False)


@pytest.fixture
def variables(monkeypatch):
    """The variables of a notebook."""
    shell = SimpleNamespace(user_ns={}, user_ns_hidden={})
    monkeypatch.setattr(notebook, "shell", lambda: shell)
    return shell.user_ns


@pytest.fixture
def paused(monkeypatch):
    """`with paused(owner, name) as reached`: in the block, each call of that function waits."""

    @contextmanager
    def pausing(owner, name):
        reached, go_on, original = threading.Event(), threading.Event(), getattr(owner, name)

        def waiting(*arguments, **keywords):
            reached.set()
            go_on.wait(60)
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, waiting)
        try:
            yield reached
        finally:
            go_on.set()

    return pausing
