"""What is wrong with a fit to tags, and the remedy."""
