"""Markov chain Monte Carlo: samplers, diagnostics and model criteria."""
