"""Growth, maturity, weight, mortality and age composition from one table of fish."""
