"""Simulated populations, and planning a sample."""
