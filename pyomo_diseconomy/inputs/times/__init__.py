"""Each job's time on each machine. A *wide* table has a row per job, and a *long* one a row per pair.

Offers: `reader.read_times`, `reader.read_times_and_limit` and their result `reader.Times`.
Start at `reader.py`.
"""
