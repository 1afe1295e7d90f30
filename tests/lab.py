"""Drives a real JupyterLab in Chromium, for the browser tests and the latency benchmark."""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

import nbformat
from playwright.sync_api import expect, sync_playwright
from support import data_path

SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    # A save that is under way when its notebook closes would leave a dialog over the next test.
    "docmanager-extension/plugin": {"autosave": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}
QUIET_BROWSER = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
# With -P the tests' folder is not on a kernel's path.
WARM_KERNELS = [sys.executable, "-P", str(Path(__file__).with_name("warm_kernels.py"))]
# bqplot logs this for a figure that is briefly without a size.
HARMLESS = "A negative value is not valid"

HAS_INK = """plot => [...plot.querySelectorAll('path.line, rect.bar')]
    .some(shape => shape.getBBox().height > 20 && shape.getBBox().width > 5)"""

expect.set_options(timeout=60_000)


def find_chromium():
    return os.environ.get("MRWIDGETS_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")


class Notebook:
    """The notebook that is open in a page of JupyterLab."""

    def __init__(self, page):
        self.page, self.errors = page, []
        self.was_reopened = False
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("console", self._logged)

    def _logged(self, message):
        if message.type == "error" and HARMLESS not in message.text and "Failed to load resource" not in message.text:
            self.errors.append(message.text)

    def command(self, name, **arguments):
        self.page.evaluate("([name, args]) => jupyterapp.commands.execute(name, args).then(() => 0)", [name, arguments])

    def wait_until_idle(self):
        status = "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus"
        self.page.wait_for_function(f"{status} === 'idle'", timeout=120_000)

    def theme(self, name):
        self.command("apputils:change-theme", theme=f"JupyterLab {name}")
        expect(self.page.locator("body")).to_have_attribute("data-jp-theme-name", f"JupyterLab {name}")
        expect(self.page.locator("#jupyterlab-splash")).to_have_count(0)

    @property
    def widget(self):
        return self.page.locator(".mr-root").last

    def plot(self, title):
        headed = self.page.locator(":scope > .widget-html .mr-header > b", has_text=re.compile(re.escape(title)))
        return self.widget.locator(".mr-plot", has=headed).first

    def labelled(self, kind, label):
        exact = self.page.locator(f'label:text-is("{label}")')
        return self.widget.locator(f".widget-{kind}:visible", has=exact).first

    def choose(self, label, value):
        menu = self.labelled("dropdown", label).locator("select")
        option = menu.locator(
            "option", has_text=re.compile(rf"(^|·.){re.escape(value).replace(chr(92) + ' ', '.')}($|:)")
        )
        menu.select_option(value=option.first.get_attribute("value"))

    def type(self, label, text):
        box = self.labelled("text", label).locator("input")
        box.fill(text)
        box.press("Enter")

    def reopen(self):
        """Save the notebook, end its kernel, and load the page again."""
        self.command("docmanager:save")
        self.page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        self.page.reload()
        self.was_reopened = True

    def write_cell(self, index, source):
        cells = "jupyterapp.shell.currentWidget.content.widgets"
        self.page.evaluate(f"source => {cells}[{index}].model.sharedModel.setSource(source)", source)

    def run_cell(self, index):
        self.page.evaluate(f"jupyterapp.shell.currentWidget.content.activeCellIndex = {index}")
        self.command("notebook:run-cell")

    def restart(self):
        self.page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
        self.wait_until_idle()

    def reload(self):
        """Save the notebook and load the page again, while the kernel goes on."""
        self.command("docmanager:save")
        self.page.reload()
        self.wait_until_idle()

    def close(self):
        """Without saving."""
        # JupyterLab throws "Disposed" when a kernel finishes starting for a notebook that has been closed.
        self.page.wait_for_function("jupyterapp.shell.currentWidget.sessionContext.isReady", timeout=120_000)
        self.page.evaluate("jupyterapp.shell.currentWidget.dispose()")
        expect(self.page.locator(".jp-Notebook")).to_have_count(0)

    def tick(self, label):
        self.widget.get_by_role("checkbox", name=label).click()

    def press(self, label):
        self.widget.get_by_role("button", name=label, exact=True).click()

    def upload(self, *paths, button="Upload"):
        with self.page.expect_file_chooser() as chooser:
            self.widget.get_by_role("button", name=button).click()
        chooser.value.set_files(paths)

    def drag(self, element, start, end):
        """Drag across an element, between two fractions of its width."""
        element.scroll_into_view_if_needed()
        box = element.bounding_box()
        self.page.mouse.move(box["x"] + start * box["width"], box["y"] + box["height"] / 2)
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + end * box["width"], box["y"] + box["height"] / 2, steps=6)
        self.page.mouse.up()

    @contextmanager
    def changing(self, *titles):
        """Expect the block to change what these plots draw."""
        shapes = """plot => [...plot.querySelectorAll('path.line, rect.bar')]
            .map(shape => shape.getAttribute('d') ?? shape.getAttribute('height') + shape.style.fill).join()"""
        before = [self.plot(title).evaluate(shapes) for title in titles]
        yield
        for title, old in zip(titles, before, strict=True):
            arguments = [self.plot(title).element_handle(), old]
            self.page.wait_for_function(f"([plot, old]) => ({shapes})(plot) !== old", arg=arguments)

    def screenshot(self, name, element=None):
        """Save a picture when MRWIDGETS_SCREENSHOTS names a folder."""
        if os.environ.get("MRWIDGETS_SCREENSHOTS"):
            self.page.wait_for_timeout(900)
            (element or self.widget).screenshot(path=Path(os.environ["MRWIDGETS_SCREENSHOTS"], f"{name}.png"))


class Lab:
    def __init__(self, browser, folder, address, token, kernel):
        self.browser, self.folder, self.address, self.token = browser, folder, address, token
        self._kernel, self._notebook = kernel, None

    def _call(self, method, path):
        request = urllib.request.Request(f"{self.address}/api/{path}?token={self.token}", method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as reply:
            return json.loads(reply.read() or "null")

    @contextmanager
    def run(self, source, height=768, *, pictures=True):
        """Open and run a notebook, given as a path or as a list of cells. The page must log no error.

        Without `pictures` the cells find no Matplotlib, which would draw for a second after each change.
        """
        name = f"{secrets.token_hex(4)}.ipynb"
        if isinstance(source, Path):
            shutil.copy(source, self.folder / name)
        else:
            first = source[0] if pictures else f"import sys\nsys.modules['matplotlib'] = None\n{source[0]}"
            cells = [nbformat.v4.new_code_cell(cell) for cell in [first, *source[1:]]]
            kernel = {"kernelspec": {"name": self._kernel, "display_name": "Python 3", "language": "python"}}
            nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), self.folder / name)
        notebook = self._notebook or self._load(name[:8])
        page, self._notebook = notebook.page, None
        try:
            page.set_viewport_size({"width": 1366, "height": height})
            notebook.errors.clear()
            notebook.command("docmanager:open", path=name)
            notebook.wait_until_idle()
            notebook.command("notebook:run-all-cells")
            yield notebook
            expect(page.locator(".jp-OutputArea-output[data-mime-type*='stderr']")).to_have_count(0)
            assert not notebook.errors, "\n".join(dict.fromkeys(notebook.errors))
            # Loading JupyterLab takes longer than most tests, so a page serves the next, unless it has dead widgets.
            if not notebook.was_reopened:
                notebook.close()
                self._notebook = notebook
        finally:
            if not self._notebook:
                page.close()
            for session in self._call("GET", "sessions"):
                self._call("DELETE", f"sessions/{session['id']}")

    def _load(self, workspace):
        page = self.browser.new_page()
        page.goto(f"{self.address}/lab/workspaces/{workspace}?token={self.token}")
        page.wait_for_function("window.jupyterapp !== undefined", timeout=120_000)
        page.evaluate("jupyterapp.restored.then(() => jupyterapp.shell.collapseLeft())")
        expect(page.locator("#jupyterlab-splash")).to_have_count(0)
        return Notebook(page)

    def wait_until_serving(self, server):
        deadline = time.monotonic() + 90
        while server.poll() is None and time.monotonic() < deadline:
            try:
                return self._call("GET", "status")
            except OSError:
                time.sleep(0.2)
        raise RuntimeError("JupyterLab did not start:\n" + (self.folder / "server.log").read_text())


@contextmanager
def _running(command, **options):
    process = subprocess.Popen(command, **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(30)


def _install_warm_kernel(data_folder):
    argv = [*WARM_KERNELS, "{connection_file}"]
    spec = {"argv": argv, "display_name": "Python 3", "language": "python", "interrupt_mode": "message"}
    (place := data_folder / "kernels" / "warm").mkdir(parents=True)
    (place / "kernel.json").write_text(json.dumps(spec))


@contextmanager
def serving(folder, *, warm=False):
    """JupyterLab on a free loopback port, with its settings in `folder`, and a browser to visit it.

    With `warm`, a list of cells runs in a kernel that starts seconds sooner than a user's: see warm_kernels.py.
    """
    for plugin, values in SETTINGS.items():
        path = folder / "settings" / "@jupyterlab" / f"{plugin}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex(16)
    places = {"JUPYTERLAB_SETTINGS_DIR": "settings", "JUPYTERLAB_WORKSPACES_DIR": "spaces", "IPYTHONDIR": "ipython"}
    places["JUPYTER_DATA_DIR"] = "data"
    environment = os.environ | {name: str(folder / place) for name, place in places.items()} | {"JUPYTER_TOKEN": token}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}"]
    command += ["--LabApp.expose_app_in_browser=True", "--LabApp.extension_manager=readonly"]
    command += ["--LanguageServerManager.autodetect=False"]
    with (folder / "server.log").open("w") as log, sync_playwright() as playwright, ExitStack() as processes:
        options = {"cwd": folder, "env": environment, "stdout": log, "stderr": log}
        if warm:
            _install_warm_kernel(folder / "data")
            processes.enter_context(_running(WARM_KERNELS, **options))
        server = processes.enter_context(_running(command, **options))
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=QUIET_BROWSER)
        lab = Lab(browser, folder, f"http://127.0.0.1:{port}", token, "warm" if warm else "python3")
        lab.wait_until_serving(server)
        yield lab
        browser.close()


def exploring(name, arguments=""):
    path = str(data_path("models", f"{name}.mat"))
    read = f"import scipy.io\nimport mrwidgets as mr\nv = scipy.io.loadmat({path!r})\nG = mr.ss(v['A'], v['B'], v['C'])"
    return [read, f"mr.explore(G, {arguments})"]


def assert_on_one_screen(notebook, *elements):
    """The explorer fits a laptop, and shows these whole."""
    frame = notebook.widget.bounding_box()
    assert frame["height"] <= 650
    for box in (each.bounding_box() for each in elements):
        assert frame["y"] <= box["y"] and box["y"] + box["height"] <= frame["y"] + frame["height"] + 1
        assert frame["x"] <= box["x"] and box["x"] + box["width"] <= frame["x"] + frame["width"] + 1


def dashboard():
    """A cell that shows the worked dashboard of the docs."""
    page = (Path(__file__).parents[1] / "docs" / "toolkit.md").read_text(encoding="utf-8")
    lines = page.partition("## A worked dashboard")[2].partition("\n## ")[0].splitlines()
    return "\n".join([*(line[4:] for line in lines if line.startswith((">>>", "..."))), "dashboard"])
