"""The catch-at-age likelihood, its options, and the reference points that follow from it."""
