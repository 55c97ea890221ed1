"""A region of the problem as a MILP for HiGHS, which never overstates a cost and so proves bounds.

Offers: `Region`, `Formulation`, `solve_milp`, and the ordering of identical terms in symmetry.py.
Start at formulation.py, and then outer_approximation.py.
"""
