"""Solve Pyomo models whose cost grows faster than the load, with a proven gap."""
