"""The linear rows and the bounds among a set of members."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.linear_rows import LinearRows


class LinearPart(NamedTuple):
    """Its columns are the variables in its rows.

    Attributes
    ----------
    row_members, column_members
        The member that each row belongs to, and the one that each column's bounds are.
    lower, upper
        The columns' bounds within this set.
    domain_lower, domain_upper
        The bounds that hold in every set.
    frozen
        The columns of which the rows and bounds do not tell everything, so that none may be moved.
    """

    rows: LinearRows
    row_members: Ints
    column_members: Ints
    lower: Floats
    upper: Floats
    domain_lower: Floats
    domain_upper: Floats
    integer: Bools
    frozen: Bools

    def members(self, rows: Bools, at_lower: Bools, at_upper: Bools) -> Ints:
        """The members behind these rows and these bounds."""
        beyond_domain = at_lower & (self.lower > self.domain_lower)
        beyond_domain |= at_upper & (self.upper < self.domain_upper)
        return np.concatenate((self.row_members[rows], self.column_members[beyond_domain]))
