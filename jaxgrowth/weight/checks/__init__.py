"""Checks of the weights' units, and of a fit's curve, age frequencies and plus group."""
