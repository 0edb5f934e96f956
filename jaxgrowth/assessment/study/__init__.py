"""The simulated stock of assessment studies, and their figures."""
