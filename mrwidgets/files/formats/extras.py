"""The libraries that only some users install."""

import importlib
import warnings
from typing import Any


def library(name: str, what: str) -> Any:
    try:
        with warnings.catch_warnings():
            return importlib.import_module(name)
    except ImportError:
        raise ImportError(f'{what} need the extra "measured" of mrwidgets: pip install scikit-rf pyuff') from None
