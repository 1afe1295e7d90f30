"""The libraries that only some users install."""

import importlib
import warnings
from typing import Any

import numpy as np

_PACKAGES = {"pyuff": "pyuff", "pyyeti": "pyyeti", "ansys": "ansys-mapdl-reader"}


def library(name: str, what: str, extra: str = "measured") -> Any:
    try:
        # Importing pyYeti changes how NumPy prints, for the whole program.
        with warnings.catch_warnings(), np.printoptions():
            return importlib.import_module(name)
    except ImportError:
        package = _PACKAGES[name.partition(".")[0]]
        raise ImportError(f'{what} need the extra "{extra}" of mrwidgets: pip install {package}') from None
