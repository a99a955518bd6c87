"""Fitting the noise map's model and the filters' constants, on simulated footage. See docs/temporal.md."""
