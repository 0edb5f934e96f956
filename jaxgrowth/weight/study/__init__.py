"""The simulated stock of weight-at-age studies, and their figures."""
