"""What any saved table may hold beside its data: titles, notes, totals, units and misread headers.

Offers: `cells`, `headers`, `durations`, `sheets`, `summaries`, `misreads` and `suspect_data`.
Start at `suspect_data.py`, which says when a table is mended, refused or warned of.
"""
