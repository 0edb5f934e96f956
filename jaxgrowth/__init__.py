"""Fish growth and ageing-error models, and batched simulation studies, in JAX."""
