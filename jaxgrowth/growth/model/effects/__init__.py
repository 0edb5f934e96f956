"""Formulas and random effects on the curve."""
