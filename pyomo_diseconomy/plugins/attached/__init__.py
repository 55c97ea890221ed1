"""What the plugins leave on a user's model, and how they notice an edit. It survives `clone` and pickle.

Offers: `records` (the last report), `state` (what the hook needs), `blocks` (finding our LPs), `originals`
(the model without them), `staleness` (whether it was edited) and `borrowed` (what is not copied).
Start at `state.py`.
"""
