"""How near `minimax` comes to the floor, against the best of SLICOT's three methods, and how long it takes."""

import control
from common import Row, dense, matrices, medians, public, resonant, seconds, slicot_balred, timed

import mrwidgets as mr

TARGETS = {("building", 10): 1.2, ("CDplayer", 12): 1.45, ("iss", 20): 1.1}


def slicot_error(model, reduced):
    return control.linfnorm(control.ss(*model) - control.ss(*reduced))[0]


def hankel_by_slicot(model, order):
    """slycot wraps no Hankel-norm routine, so our `ophank` stands in for AB09CD."""
    return matrices(mr.ophank(model, order).model)


def minimax():
    cases = [
        (name, G, orders)
        for name, orders in [
            ("building", (10, 5, 20)),
            ("CDplayer", (12, 6, 20)),
            ("iss", (20, 10, 30)),
            ("heat-cont", (4,)),
        ]
        if (G := public(name))
    ]
    cases += [("flexible beam", mr.examples.flexible_beam(), (10,)), ("FIR filter", mr.examples.fir_filter(), (14,))]
    cases += [("dense 200", mr.ss(dense(200)), (8,)), ("resonant 200", mr.ss(resonant(200)), (12,))]
    for name, G, orders in cases:
        model = matrices(mr.makecontinuous(G) if G.dt else G)
        for order in orders:
            classical = [matrices(slicot_balred(model, order, method)) for method in ("truncate", "matchdc")]
            best = min(slicot_error(model, each) for each in [*classical, hankel_by_slicot(model, order)])
            (unit,) = medians(lambda: slicot_error(model, matrices(slicot_balred(model, order))), repeats=3)
            found = []
            time = timed(lambda: found.append(mr.minimax(mr.ss(*matrices(G), dt=G.dt), order)))
            floor, allowed, target = found[0].hsv[order], max(30 * unit, 3), TARGETS.get((name, order))
            ratio = found[0].error / floor
            yield Row(
                f"minimax, {name} at {order}; best classical",
                f"{ratio:.2f} x floor",
                f"{best / floor:.2f} x floor",
                seconds(time),
                (f"≤ {target} x floor, " if target else "") + f"≤ {allowed:.2g} s",
                time <= allowed and ratio <= (target or best / floor),
            )
