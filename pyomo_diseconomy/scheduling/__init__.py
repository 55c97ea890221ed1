"""Jobs on unrelated machines, at a convex cost of each completion time."""
