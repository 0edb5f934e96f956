"""Checks of an assessment's selectivity, plus group, indices and residuals."""
