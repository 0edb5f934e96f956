"""Fits and posteriors that have formulas."""
