"""The libraries that only some users install."""

import importlib
import warnings
from typing import Any

_PACKAGES = {"pyuff": "pyuff", "pyyeti": "pyyeti", "ansys": "ansys-mapdl-reader"}


def library(name: str, what: str, extra: str = "measured") -> Any:
    try:
        with warnings.catch_warnings():
            return importlib.import_module(name)
    except ImportError:
        package = _PACKAGES[name.partition(".")[0]]
        raise ImportError(f'{what} need the extra "{extra}" of mrwidgets: pip install {package}') from None
