"""Presolve and the substitution of helpers, which leave only the symbols that must be variables.

Offers: `reduction_of` with its `Reduction`, `Failures`, `without_singletons` with its `LinearPart`, and
single steps of presolve.py and chains.py.
Start at elimination.py.
"""
