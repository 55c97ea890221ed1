"""The feasible sets that we know, and how to find them in a problem's rows."""
