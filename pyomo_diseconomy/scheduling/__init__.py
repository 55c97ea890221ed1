"""Jobs on unrelated machines, at a convex cost of each completion time.

Imports run down this list: the tactics; `annealing`, `ordering` and `time_indexed`; `shop`.

Offers: the parts that `methods/completion_times.py` puts together.

Start at shop/jobs.py.
"""
