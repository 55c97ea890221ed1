"""The master problem, solved by an augmented Lagrangian whose multipliers are the prices.

Offers: `Master`; `AugmentedLagrangian` with its `MasterShape`, `Offers`, `SINGLE` and `Snapshot`, which know
nothing of terms and serve scheduling too; and `typical_move_cost`.
Start at linking.py.
"""
