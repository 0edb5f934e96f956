"""The reader model: each reader's bias and SD, and the true ages behind the reads."""
