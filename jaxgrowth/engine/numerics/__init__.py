"""Densities and special functions that stay accurate and quick under XLA."""
