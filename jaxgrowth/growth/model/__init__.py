"""Growth's options, curves, likelihoods, starts and priors."""
