"""Simulated tagging programmes."""
