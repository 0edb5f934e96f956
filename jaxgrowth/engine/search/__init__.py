"""Maximum likelihood: the search, standard errors and intervals."""
