"""The time-indexed LP by column generation, where a configuration is one machine's schedule.

Offers: `TimeIndexedLp`, its rounding `draw_plan`, the exact `ArcFlow` over `open_arcs`, and `fluid_bound`.

Start at column_generation.py.
"""
