"""Catch-at-age assessment with ageing error, and its reference points."""
