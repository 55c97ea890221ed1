"""Tables and graphs as people save them, brought to clean data. Nothing here knows Pyomo.

`times/` and `demands/` read the builders' two tables. They use `values/`, which matches numbers to labels,
and `tables/`, which knows what all saved tables have in common.

Offers: those four folders, `graph_attributes`, and `plot_data` for the pictures.
Start at `times/reader.py`.
"""
