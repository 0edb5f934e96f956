"""The likelihood of weight at age, with its effects, its options and its misread ages."""
