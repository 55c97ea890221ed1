"""The feasible sets that we can optimise over and round, and how to find them in a problem's rows.

Offers: `detection.detect`, which returns a `Decomposition` into structures and side rows; the interfaces
`Structure`, `Rounder` and `Walk`; `Point` and `Lottery` for the roundings; `groups.counting.Groups`;
`following.find_followers`.
Start at interface.py.

To add a structure, subclass `Structure` and list it in `detection.STRUCTURES`. The folders of the three kinds
share these file names, as far as they need them:

    structure.py    the subclass, which hands the work to the others
    recognition.py  finds it in the rows
    cheapest.py     its cheapest vertices at linear costs
    rounding.py     its `Rounder`
    annealing.py    its `Walk`

Detection must not load numba, so a structure imports its kernels inside the methods that call them.
"""
