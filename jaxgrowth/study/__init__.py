"""Simulation studies: configs, replicates, the result store and performance measures."""
