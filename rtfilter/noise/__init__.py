"""Noise: its models, estimating it in one image, and following its level through time."""
