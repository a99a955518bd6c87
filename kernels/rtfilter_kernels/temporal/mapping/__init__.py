"""Kernels that make the noise map: survey the regions, gather the evidence, and run the model."""
