"""Every method at one order, ranked by its true additive error."""

import math
from collections.abc import Callable, Iterable

from ..errors import ModelError, OptionError, OrderError, warn
from ..lti.convert import ModelLike, working_model
from ..lti.norms import hinfnorm
from .reducer import Reducer
from .result import Reduction
from .table import MODEL_METHODS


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
    if result.measure == "additive" and result.stable and MODEL_METHODS[result.method].returns_reduction:
        return result.error
    return hinfnorm(result._original - result.model)


class Contest:
    """A model's reducers with their default options, each factored on first use."""

    def __init__(self, G: ModelLike, offset: float | None = None) -> None:
        self._model, self._offset = working_model(G), offset
        self._reducers: dict[str, Reducer | ValueError] = {}

    def reducer(self, name: str) -> Reducer:
        if name not in self._reducers:
            method = MODEL_METHODS[name]
            options = {option.name: self._offset for option in method.options if option.name == "offset"}
            try:
                if self._offset and not options:
                    raise ModelError(f"{name} takes no offset, and would not keep the poles that it protects.")
                self._reducers[name] = method.factor(self._model, **options)
            except ModelError as error:
                self._reducers[name] = error
        found = self._reducers[name]
        if isinstance(found, ValueError):
            raise ModelError(str(found))
        return found

    def rank(self, order: int, names: Iterable[str], step: Callable[[], None]) -> Ranking:
        """`step` is called before each method, and may raise to stop the work."""
        scored, skipped = [], {}
        for name in names:
            step()
            try:
                result = self.reducer(name)._quietly(order)
            except (ModelError, OptionError, OrderError) as refusal:
                skipped[name] = str(refusal)
                continue
            if not result.stable and self._model._factored.is_stable:
                skipped[name] = result._warnings[-1]
            elif math.isfinite(error := additive_error(result)):
                scored.append((error, result))
            else:
                skipped[name] = "Its result has unstable poles other than the model's, so the peak error is infinite."
        return Ranking(scored, skipped)


def rank_methods(G: ModelLike, order: int, *, offset: float | None = None) -> Ranking:
    """Run every method that applies, with its default options, and sort the results by true additive peak error.

    The result is a list of Reductions. Its `errors` are those peaks, and its `skipped` says why each of the other
    methods was left out.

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
    contest.reducer("balred")
    ranking = contest.rank(order, MODEL_METHODS, lambda: None)
    if not ranking:
        raise OrderError(ranking.skipped["balred"])
    # The other methods' warnings are about themselves, and stay in their notes.
    for message in (message for result in ranking if result.method == "balred" for message in result._warnings):
        warn(message)
    return ranking
