"""Reading and checking tables of lengths and ages."""
