"""Every method at one order, ranked by its true additive error."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..analysis.curves import Curves
from ..analysis.norms import hankelsv, hinfnorm
from ..errors import ModelError, OptionError, OrderError, warn
from ..linalg.arrays import peak_gains
from ..lti.model import ModelLike
from ..lti.statespace import factorization, working_model
from .core.reducer import Reducer, quietly
from .core.result import Reduction, workings
from .table import METHODS, default_for, model_methods


class Ranking(list[Reduction]):
    """Reductions, lowest additive peak error first. It prints as a table.

    Attributes
    ----------
    errors : each one's additive peak error, which is not its `error` if the method has another measure
    skipped : for each method that was left out, the reason
    """

    def __init__(self, scored: Iterable[tuple[float, Reduction]], skipped: dict[str, str]) -> None:
        ranked = sorted(scored, key=lambda entry: entry[0])
        super().__init__(result for _, result in ranked)
        self.errors, self.skipped = [error for error, _ in ranked], skipped

    def __repr__(self) -> str:
        lines = [f"{result.method:9} {error:.3g}" for result, error in zip(self, self.errors, strict=True)]
        return "\n".join(lines + [f"left out: {', '.join(self.skipped)}"] * bool(self.skipped))


def additive_error(result: Reduction) -> float:
    """The H∞ norm of G - Gr: inf unless both have the same unstable part."""
    if result.measure == "additive" and result.stable and METHODS[result.method].returns_reduction:
        return result.error
    return hinfnorm(workings(result).original - result.model)


class Contest:
    """A model's reducers with their default options, each factored on first use."""

    def __init__(self, G: ModelLike, offset: float | None = None) -> None:
        self._model, self._offset = working_model(G), offset
        self._reducers: dict[str, Reducer | ValueError] = {}

    def reducer(self, name: str) -> Reducer:
        if name not in self._reducers:
            method = METHODS[name]
            options: dict[str, Any] = {
                option.name: self._offset for option in method.options if option.name == "offset"
            }
            try:
                if self._offset and not options:
                    raise ModelError(f"{name} takes no offset, and would not keep the poles that it protects.")
                self._reducers[name] = method.reducer(self._model, **options)
            except ModelError as error:
                self._reducers[name] = error
        found = self._reducers[name]
        if isinstance(found, ValueError):
            raise ModelError(str(found))
        return found

    def sampled_error(self, name: str, order: int, full: Curves) -> float:
        """The additive error on the grid of `full`, since the exact norm at every order would take minutes."""
        floor = np.append(hankelsv(self._model), 0.0)
        try:
            result = quietly(self.reducer(name), order)
        except (ModelError, OrderError):
            return math.nan
        keeps_poles = np.isinf(result.hsv).sum() == np.isinf(floor).sum() and METHODS[name].returns_reduction
        if result.order != order or not result.stable or not (keeps_poles or np.isfinite(floor[0])):
            return math.nan
        response = Curves(result.model, full).comparable_response
        return max(float(peak_gains(full.response - response).max()), float(floor[order]))

    def rank(self, order: int, names: Iterable[str], step: Callable[[], None]) -> Ranking:
        """`step` is called before each method, and may raise to stop the work."""
        scored, skipped = [], {}
        for name in names:
            step()
            try:
                result = quietly(self.reducer(name), order)
            except (ModelError, OptionError, OrderError) as refusal:
                skipped[name] = str(refusal)
                continue
            if not result.stable and factorization(self._model).is_stable:
                skipped[name] = workings(result).warnings[-1]
            elif math.isfinite(error := additive_error(result)):
                scored.append((error, result))
            else:
                skipped[name] = "Its result has unstable poles other than the model's, so the peak error is infinite."
        return Ranking(scored, skipped)


def rank_methods(G: ModelLike, order: int, *, offset: float | None = None) -> Ranking:
    """Run every method that applies, with its default options, and sort the results by true additive peak error.

    Parameters
    ----------
    G : model
        Anything that `mr.ss` takes, or a Reduction.
    order : int
        How many states to keep, unstable ones included.
    offset : float
        Poles this near the stability boundary count as unstable, and are kept exactly.

    Returns
    -------
    Ranking
        A list of Reductions. Its `errors` are those peaks, and its `skipped` says why each other method was left
        out.

    Raises
    ------
    OrderError
        If no method can reach the order.

    Examples
    --------
    >>> ranking = mr.rank_methods(mr.examples.mass_spring_chain(8), 4)
    >>> ranking[0].method, "bst" in ranking.skipped
    ('minimax', True)
    """
    contest = Contest(G, offset)
    default = default_for(working_model(G)).name
    contest.reducer(default)
    ranking = contest.rank(order, model_methods(), lambda: None)
    if not ranking:
        raise OrderError(ranking.skipped[default])
    # The other methods' warnings are about themselves, and stay in their notes.
    for message in (message for result in ranking if result.method == default for message in workings(result).warnings):
        warn(message)
    return ranking
