"""Growth from tagged fish that were measured at release and at recapture."""
