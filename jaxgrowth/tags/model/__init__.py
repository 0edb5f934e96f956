"""Growth increments, alone or with otoliths."""
