"""Repeated reads, from tables, agencies' exports and AgeingError's files."""
