"""The search of a problem whose parts share no row, term or matroid, such as several days or sites.

A proof for the whole would try every combination of the parts' branches, so each part gets its own search.

Offers: `tactics_by_parts` and `count_parts`.
Start at portfolio.py, and then sharing.py and part.py.
"""
