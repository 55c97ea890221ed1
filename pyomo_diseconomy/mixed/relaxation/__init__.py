"""The configuration LP of a mixed problem, solved from its dual side.

A configuration of a term is a load, with its switch on or off. Pricing at a slope finds the load at which a
tangent of that slope touches the curve, so each configuration is kept as that tangent.

Offers: `Lifting` and `OuterLp`.
Start at lifting.py, then epigraphs.py and outer_lp.py.
"""
