"""What a Denoiser keeps between frames, and how it uses that on the planes of the next."""
