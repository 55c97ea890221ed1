"""A second LP for models with precedences. It serves only to prove bounds.

Precedences are rewritten period by period, and the terms of one period are priced together.

Offers: `PeriodRelaxation`; `has_precedences` and `precedence_rows`.
Start at stages.py.
"""
