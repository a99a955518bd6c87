"""What lies between a Denoiser and a method: the interface of a video filter, and the context that runs one."""
