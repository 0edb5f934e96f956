"""The public calls, and the results that print, draw and save."""
