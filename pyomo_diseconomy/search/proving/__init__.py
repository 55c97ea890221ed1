"""The tactics that raise the bound on any kind of problem, and the trees that they grow.

Offers: the tactics `ConfigurationTightening`, `ExactFinish`, `Branching`, `BranchAndCut`, `Covering`,
`PeriodTightening`, `Descent`, `Skeleton` and `Exhaustion`; the base tactic `Deepening`; `Subspace`,
`exhaust`, `is_tiny` and `settle_tiny`.
Start at exact_finish.py.
"""
