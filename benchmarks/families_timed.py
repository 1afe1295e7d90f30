"""A family against its members' own reductions, and against their number."""

import os
import sys
from pathlib import Path

import numpy as np
from common import medians, timed, within

import mrwidgets as mr

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from families import wing


def costs():
    if folder := os.environ.get("MRWIDGETS_DATA"):
        file = np.load(Path(folder, "models", "iea15_winds.npz"))
        matrices = list(zip(*(file[letter] for letter in "ABCD"), strict=True))
        times = medians(lambda: mr.family(matrices, 21), lambda: [mr.balred(each, 21) for each in matrices])
        yield within("A family of 13 turbines; balred on each", *times, 3)
        times = medians(
            lambda: mr.family(matrices, 21).verdict, lambda: [mr.balred(each, 21).verdict for each in matrices]
        )
        yield within("The same, with the verdicts", *times, 3)

    def wings(count):
        models = [wing(speed) for speed in np.linspace(1, 2.2, count)]
        return timed(lambda: mr.family(models, 4).verdict)

    yield within("A family of 500 wings; ten of 50", wings(500), 10 * wings(50), 1.5)
