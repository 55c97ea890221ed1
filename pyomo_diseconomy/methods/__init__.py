"""The pipeline from a `Problem` to an `Outcome`, and its steps for each kind of problem.

Offers: `pipeline.solve`; for the transformation, `pipeline.relax` and `pipeline.round_relaxed` with the
`Relaxed` between them; and `Outcome`.
Start at pipeline.py, and then configuration.py, mixed.py or completion_times.py.
"""
