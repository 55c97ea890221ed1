"""The steps of the pipeline for each kind of problem."""
