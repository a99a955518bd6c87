"""Real-time video and image denoising that measures the noise itself."""
