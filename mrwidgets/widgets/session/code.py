"""The Python that reproduces a result."""

import keyword
import math
import sys
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...analysis.constraints import Constraint
from ...lti.model import Kind, Model
from ...lti.statespace import as_model, realization, working_model
from ...reduction.core.method import Method
from ...reduction.core.options import Options

_RECIPES: WeakKeyDictionary[Model, str] = WeakKeyDictionary()


def with_recipe(model: Kind, expression: str) -> Kind:
    """Note the expression that made a model, so that exported code can make it again."""
    _RECIPES[model] = expression
    return model


class LoadedModels(list[Model]):
    """A list with the expression that made it."""

    recipe = ""


def _recipe_of(value: Any) -> str | None:
    if isinstance(value, LoadedModels):
        return value.recipe
    return _RECIPES.get(value) if isinstance(value, Model) else None


def variable_name(value: Any) -> str | None:
    """What the user's notebook calls this object, if anything."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    for name, candidate in list(shell.user_ns.items()) if shell else []:
        if candidate is value and name.isidentifier() and not keyword.iskeyword(name) and not name.startswith("_"):
            return str(name)
    return None


def literal(value: Any) -> str:
    """An expression for an option's value. Text goes through repr, so it stays text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    if value is None or isinstance(value, bool | int | float | str):
        return repr(value)
    if isinstance(value, Constraint):
        return f"mr.Constraint({value.kind!r}, {literal(value.w)}, {literal(value.gain)})"
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        if isinstance(value, list):
            return f"[{items}]"
        return f"({items},)" if len(value) == 1 else f"({items})"
    written = _RECIPES.get(as_model(value)) or variable_name(value)
    if written:
        return written
    model = working_model(value)
    matrices = realization(model) if model.order else ([], [], [], model.D)
    return f"mr.ss({', '.join(map(literal, matrices))}, dt={model.dt!r})"


def expression_for(value: Any, name: str) -> str:
    """How code refers to a model: by the user's name for it, by its recipe, or else as `name`."""
    return variable_name(value) or _recipe_of(value) or name


def name_argument(value: Any, name: str, role: str) -> tuple[str, list[str]]:
    """The name by which exported code refers to an argument, and any lines that must come first."""
    known = variable_name(value)
    if known:
        return known, []
    if isinstance(value, np.ndarray) and value.size <= 64 and value.dtype != object:
        return name, [f"{name} = {literal(value)}"]
    recipe = _recipe_of(value)
    return name, [f"{name} = {recipe}" if recipe else f"# {name} is {role} that the explorer was given."]


def reduction_code(
    method: Method, arguments: list[str], preamble: list[str], order: int, options: Options, reduced_name: str
) -> str:
    defaults = {option.name: option.default for option in method.options}
    written = {name: literal(value) for name, value in options.items()}
    keywords = [f"{name}={text}" for name, text in written.items() if text != literal(defaults.get(name))]
    if method.returns_reduction:
        call = f"mr.{method.name}({', '.join([*arguments, *([] if 'bound' in options else [str(order)]), *keywords])})"
    else:
        call = f"mr.reducer({', '.join([repr(method.name), *arguments, *keywords])}).reduce({order})"
    return "\n".join(["import mrwidgets as mr", "", *preamble, f"result = {call}", f"{reduced_name} = result.model"])
