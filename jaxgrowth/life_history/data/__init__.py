"""Reading maturity and weights beside lengths and ages."""
