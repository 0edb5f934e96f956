"""What is wrong with a table of fish or with its fit, and the remedy."""
