"""The limits past which a model is refused. docs/models.md states them."""

MOST_VARIABLES = 20_000_000
LARGEST_EXPONENT = 100
# Leaves room to square a cost without overflow.
LARGEST_COST = 1e150
# The most values of an integer variable in a load, and of a domain that is an arbitrary finite set.
MOST_INTEGER_VALUES = 65_536
MOST_SET_MEMBERS = 1_000
# A curve with no closed form is tabulated at up to this many loads, and approximated from below past it.
MOST_TABULATED_LOADS = 20_000
# On a load without a bound, a curve is proven convex this far.
FURTHEST_LOAD = 1e20
# How deep operations with no closed form may be nested within one curve.
DEEPEST_NESTING = 12
