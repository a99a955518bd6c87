"""Run a Denoiser inside other programs' pipelines. These modules use only rtfilter's public interface."""
