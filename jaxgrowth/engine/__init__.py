"""Inference for any model. Nothing here knows about fish, files or printing."""
