"""What a model must offer, its parameters, and the statuses of a fit."""
