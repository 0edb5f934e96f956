"""Simulation studies: configs, replicates, the result store and the measures of performance."""
