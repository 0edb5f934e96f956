"""Checks of the weights' units, and of a fit's plus group."""
