"""Fits and posteriors of a stock, and comparisons of ageing-error matrices."""
