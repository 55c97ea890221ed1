"""Cuts from the hull of each *block*: binaries that short rows tie together, such as one generator's hours.

Rest rules and start-up costs are usually written in a way that fractions can dodge. These cuts give the LP
the strength that it would have with a column for each of the block's schedules.

Offers: `hulls.BlockHulls`.
Start at finding.py.
"""
