"""Sums and integrals over latent variables."""
