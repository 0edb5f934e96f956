"""Growth's fits, posteriors and comparisons, as tables and text."""
