"""Length at age: data, curves, likelihoods, starts and simulators."""
