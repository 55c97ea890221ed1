"""What the plugins leave on a user's model, and how they notice an edit. It survives `clone` and pickle.

Offers: `records` and `last_run` (the last report and solutions), `state` (what the hook needs), `blocks`
(finding our LPs), `originals` (the model without them), `staleness` and `likeness` (whether it was edited
since it was transformed, or solved) and `borrowed` (what is not copied).
Start at `state.py`.
"""
