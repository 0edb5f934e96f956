"""The fit of weight at age, with its forecasts and refits."""
