"""Compiling and storing programs, and spreading batches over devices."""
