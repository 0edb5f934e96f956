"""Checks of an assessment's selectivity, plus group, biology, indices and residuals."""
