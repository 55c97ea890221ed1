"""The transformation, which puts the configuration LP on a model, and the hook, which rounds its solution.

`apply` solves the relaxation and has `lp_block` write it in Pyomo. When the user's LP solver has loaded its
solution, `watcher` notices and calls `hook`, which gets its options from `kept_options`.

Offers: `plugin.ConfigurationLP` and `hook.round_solution`.
Start at `apply.py`.
"""
