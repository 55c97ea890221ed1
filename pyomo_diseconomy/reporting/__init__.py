"""What users are told: the report of a run, and the explanation of a model.

Offers: `report.Report` with its makers in `building`, and `explanation.Explanation` with `explanation_of`.
Start at `report.py`.
"""
