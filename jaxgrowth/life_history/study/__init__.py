"""Simulated surveys, and the classical estimates as a method."""
