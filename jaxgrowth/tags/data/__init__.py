"""Reading and checking releases and recaptures."""
