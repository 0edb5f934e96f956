"""Fits and posteriors of tags, as tables and text."""
