"""What a plot shows, in no library's terms. The widgets and the figures for print are both drawn from it."""

from typing import NamedTuple

from ...linalg.arrays import Array
from ..style import Pen


class Layer(NamedTuple):
    """`kind` is "line", "steps", "shade", "bars", or the name of a marker. Bars have `colours`, and markers a
    `size`."""

    kind: str
    x: Array
    y: Array
    pen: Pen
    label: str | None = None
    size: float = 0
    colours: tuple[str, ...] = ()


class Axis(NamedTuple):
    """`ticks` are given where the values were warped, and so need labels of their own."""

    label: str
    log: bool
    limits: tuple[float, float]
    ticks: dict[float, str] | None


class Picture(NamedTuple):
    title: str
    x: Axis
    y: Axis
    layers: tuple[Layer, ...]


class Sheet(NamedTuple):
    """Pictures that fill the `columns`, down and then across, under a caption with the verdict's `level` and words."""

    pictures: tuple[Picture, ...]
    title: str = ""
    level: str = ""
    verdict: str = ""
    columns: int = 2
