"""What an explorer reduces: a model, or a controller in its loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...analysis.family import Family, is_several
from ...analysis.specification import Specification
from ...linalg.boundary import margins
from ...lti.model import ModelLike
from ...lti.statespace import StateSpace, as_model, factorization, working_model
from ...reduction.core.loop_judge import LoopJudge
from ...reduction.core.method import Method
from ...reduction.core.options import Options, Requirement, Spectrum
from ...reduction.core.reducer import Reducer
from ...reduction.core.reference import Emphasis, reference_for
from ...reduction.core.result import Reduction, judged_by
from ...reduction.loop_map import ControllerProblem
from ...reduction.table import DEFAULT, default_for, model_methods
from .code import expression_for, name_argument, reduction_code
from .settings import without

# Where one channel that matters peaks this many times higher than another, scaling may save states.
_UNEVEN = 100
# Beyond this, rounding in the strong channels swamps the weak ones.
_HOPELESSLY_UNEVEN = 1e10
# A pole with less damping than this may come out of a reduction on the boundary.
_ALL_BUT_UNDAMPED = 1e-8


class Problem(ABC):
    """`subject` is the model to be reduced, `label` its name if it has none, and `default` a method that takes it."""

    label: str
    subject: StateSpace
    methods: dict[str, Method]
    default: Method

    @abstractmethod
    def prepare(self, method: Method, options: Options) -> Reducer: ...

    @abstractmethod
    def code(self, method: Method, order: int, options: Options) -> str:
        """The Python that gives this result."""

    def completed(self, method: Method, options: dict[str, Any], removed: set[str]) -> dict[str, Any]:
        """A chance to add to the options before they are used. A control has just turned off those in `removed`."""
        return options

    def judged(self, result: Reduction) -> Reduction:
        """The result, with the verdict that this explorer gives."""
        return result

    def judges_for_opening(self) -> Iterator[Callable[[Reduction], Reduction]]:
        """From the strictest down, until some order is good."""
        yield self.judged

    def opening_options(self) -> list[Options]:
        """For the default method, when the user has asked for nothing. The plainest comes first."""
        return [{}]


class ModelProblem(Problem):
    """`given` is the user's own model, of which `subject` may be a stand-in, and `recipe` its expression."""

    def __init__(self, G: ModelLike) -> None:
        self.given, self.subject = as_model(G), working_model(G)
        self.methods, self.default = model_methods(), default_for(self.subject)
        self.recipe, self._argument = expression_for(G, "G"), name_argument(G, "G", "the model")
        self.label = self._argument[0]

    def prepare(self, method: Method, options: Options) -> Reducer:
        return method.reducer(self.subject, **options)

    def code(self, method: Method, order: int, options: Options) -> str:
        name, preamble = self._argument
        return reduction_code(method, [name], preamble, order, options, "Gr")

    def opening_options(self) -> list[Options]:
        if self.default is not DEFAULT:
            return [{}]
        factored = factorization(self.subject)
        poles = factored.poles[~factored.unstable()]
        distances = margins(poles, factored.discrete)
        doubtful = distances[distances < _ALL_BUT_UNDAMPED * np.abs(poles - factored.dc_point)]
        plain: dict[str, Any] = {"offset": float(f"{10 * doubtful.max():.1g}")} if len(doubtful) else {}
        reference = reference_for(self.subject, Emphasis())
        peaks = reference.peaks[reference.matters]
        spread = peaks.max() / peaks.min() if len(peaks) else 1.0
        if spread <= _UNEVEN:
            return [plain]
        scaled = plain | {"scale": True}
        return [plain, scaled] if spread < _HOPELESSLY_UNEVEN else [scaled]


class LoopProblem(Problem):
    """The `specification` and the `weight` V hold for all methods, and change only under the session's lock."""

    def __init__(self, given: dict[str, Any], specification: Specification, options: Options) -> None:
        self.loop = loop = ControllerProblem(**given)
        self.subject, self.methods, self.default = loop.controller, loop.methods, default_for(loop.controller)
        self.spectrum_names = {each.name for method in self.methods.values() for each in method.options_of(Spectrum)}
        self.weight: Any = next((options[name] for name in self.spectrum_names if name in options), None)
        self.specification = specification
        self.family = family = loop.family
        roles = {"P": "the plant", "K": "the controller", "Kr": "the regulator gain", "Ke": "the estimator gain"}
        roles["P"] = "the list of plants" if is_several(given["P"]) else roles["P"]
        self._names = {key: name_argument(value, key, roles[key]) for key, value in given.items() if value is not None}
        self.label = self._names["K"][0] if "K" in self._names else "K"
        self._all_plants = name, preamble = self._names["P"]
        if is_several(given["P"]):
            flat = ".flat" if isinstance(given["P"], np.ndarray) else ""
            name += f"{flat}[{loop.designed_for}]"
        if family.generalised:
            outputs, inputs = np.subtract(family.generalised[0].shape, family.plants[0].shape)
            name = f"mr.minreal(-mr.ss({name})[{outputs}:, {inputs}:])"
        self._names["P"] = name, preamble

    @property
    def full_gamma(self) -> float:
        """With the nominal plant; 0 unless that is a generalised one."""
        return self.family.full_peaks[self.family.nominal] if self.family.generalised else 0.0

    @property
    def max_error_for_lowest(self) -> float | None:
        """The specification's own, or else the default in the digits that its control shows."""
        default = self.family.default_max_error(self.specification)
        return self.specification.max_error or (default and float(f"{default:.3g}"))

    def judged(self, result: Reduction) -> Reduction:
        return self.loop.judged(result, self.specification)

    def judges_for_opening(self) -> Iterator[Callable[[Reduction], Reduction]]:
        """Where the full controller fails a plant no order is good, so the nominal plant alone decides."""
        family = self.family
        if len(family.served) < len(family):
            nominal = LoopJudge(Family(family.given[family.nominal], self.subject, bool(family.generalised)))
            yield lambda result: judged_by(result, nominal)
            return
        if family.meets(self.specification, family.full):
            yield self.judged
        yield lambda result: self.loop.judged(result, Specification())

    def requirements(self, method: Method) -> dict[str, Any]:
        given = {option.name: getattr(self.specification, option.name) for option in method.options_of(Requirement)}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in given.items() if value}

    def _spectra(self, method: Method, options: Options) -> list[str]:
        return [each.name for each in method.options_of(Spectrum) if each.applies(self.subject, options)]

    def completed(self, method: Method, options: dict[str, Any], removed: set[str]) -> dict[str, Any]:
        """Always name the kind, and remember V while a kind that does not use it is chosen."""
        options = ({method.variants.name: method.variants.default} if method.variants else {}) | options
        if method.tunes:
            return options or self.requirements(method)
        used = self._spectra(method, options)
        for name in self.spectrum_names:
            if name in options:
                self.weight = options.pop(name)
            elif name in removed and name in used:
                self.weight = None
        return options | dict.fromkeys(used if self.weight is not None else (), self.weight)

    def _with_spectra(self, method: Method, options: Options) -> Options:
        return dict.fromkeys(self._spectra(method, options), 1.0) | dict(options)

    def prepare(self, method: Method, options: Options) -> Reducer:
        return self.loop.reducer(method, self._with_spectra(method, options))

    def code(self, method: Method, order: int, options: Options) -> str:
        names = dict(self._names)
        if "K" not in names:
            lines = [line for _, preamble in names.values() for line in preamble]
            names["K"] = "K", [*lines, f"K = mr.lqgcomp({', '.join(name for name, _ in self._names.values())})"]
        names["G"] = names["K"]
        if method.tunes:
            names["P"] = names["generalised"] = self._all_plants
        names |= {name: (repr(value), []) for name, value in options.items() if name in method.operands}
        used = [names[operand] for operand in method.operands]
        preamble = list(dict.fromkeys(line for _, lines in used for line in lines))
        keywords = without(self._with_spectra(method, options), *method.operands)
        return reduction_code(method, [name for name, _ in used], preamble, order, keywords, "K_reduced")
