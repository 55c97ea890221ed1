"""Tables and graphs as people save them. Nothing here knows Pyomo, or what a builder does with the data."""
