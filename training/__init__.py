"""Train the noise network and the filter's constants on simulated footage. See docs/temporal.md."""
