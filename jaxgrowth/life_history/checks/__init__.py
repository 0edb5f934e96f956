"""Tests of the parts that growth does not have, each with its remedy."""
