"""The base of algorithms that work on top of another."""

from .algorithm import Algorithm
from .result import Reduction


class Wrapper(Algorithm):
    """Says of itself whatever `inner` says, until a subclass sets otherwise."""

    def __init__(self, inner: Algorithm) -> None:
        self._inner = inner
        for name in Algorithm.__annotations__:
            setattr(self, name, getattr(inner, name))

    def lowest_order_reason(self) -> str:
        return self._inner.lowest_order_reason()

    def split_reason(self, order: int) -> str:
        return self._inner.split_reason(order)

    def lost_stability(self, result: Reduction) -> bool:
        return self._inner.lost_stability(result)

    def cautions(self, result: Reduction) -> tuple[str, ...]:
        return self._inner.cautions(result)
