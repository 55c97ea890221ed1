"""What users are told: the report of a run, and the explanation of a model."""
