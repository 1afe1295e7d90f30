"""From a large or a measured model to a small dense one that stands in for it.

There is a way in for each kind of model: `first_order`, `structural`, `elimination` for a singular E, `low_rank` for
pyMOR's operators, and `rich` and `lean` for samples. The first two share one path: solves (`pencil`, `iterative`)
extend a basis (`projection`) until it passes its checks (`krylov`), and the projection becomes a state space
(`stand_in`). `constraints` keeps that basis consistent with the algebraic equations.
`rigid` and `stability` ask the user's own matrices about the poles.
"""
