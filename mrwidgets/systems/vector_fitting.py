"""A release's pickle of a fit to measured data looks for its samples' class here."""

from .samples import Samples

__all__ = ["Samples"]
