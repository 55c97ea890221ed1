"""Jobs on unrelated machines, at a convex cost of each completion time.

Imports run one way: workers.py; portfolio.py; tactics/; annealing/, ordering/ and time_indexed/; shop/.

Offers: `TACTICS`, `ShopWorkers`, and the subfolders' parts, which methods/completion_times.py puts together.

Start at shop/jobs.py.
"""
