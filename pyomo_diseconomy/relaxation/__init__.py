"""The configuration LP: pricing, the master, and the bound."""
