"""A model as separate conditions, of which any set can be read into a `Problem` without a cost.

The conditions are the *members* of methods/conflicts: the rows, then the declared blocks, then for each
symbol the bounds and fixing of its variable. Start at members.py, then subsets.py.
"""
