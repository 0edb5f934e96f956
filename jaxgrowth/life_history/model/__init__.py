"""The parts of a life history, and their joint likelihood."""
