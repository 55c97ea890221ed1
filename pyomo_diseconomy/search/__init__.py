"""Better solutions and better bounds after the relaxation: annealing, neighbourhoods and the exact finish."""
