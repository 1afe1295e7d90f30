"""The way back to a full model's states, and `physical` under a slider."""

import os

from common import Row, dense, medians, seconds, timed, within

import mrwidgets as mr


def way_back():
    reducer, balanced = (mr.reducer(method, mr.ss(*dense(350))) for method in ("physical", "balmoore"))
    times = medians(lambda: reducer.reduce(10), lambda: balanced.reduce(10))
    yield Row("One order of physical, dense 350; balmoore", *map(seconds, times), "", "≤ 50 ms", times[0] <= 0.05)

    G = mr.examples.heated_plate()
    compression, result = timed(G.compressed), mr.balred(G, 10)
    yield within(
        "First recover, plate 22,500; its stand-in", timed(lambda: result.recover([0] * 10, 0)), compression, 2
    )

    if os.environ.get("MRWIDGETS_DATA"):
        from own_states import chirp_on_the_ore_car

        for force, sensor in [(700, 300), (1200, 20), (100, 100)]:
            displacements, forces = chirp_on_the_ore_car(force, sensor)
            work = f"Displacements and forces, bcsst11 pushed at {force}"
            met = bool(displacements <= 0.005 and forces <= 0.01)
            yield Row(work, f"{displacements:.2%}, {forces:.2%}", "", "", "≤ 0.5%, 1%", met)
