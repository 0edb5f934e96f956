"""Ageing-error matrices, agreement between reads, and the reader model."""
