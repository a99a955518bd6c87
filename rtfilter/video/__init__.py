"""Between a frame and its denoised copy: kinds of frame, colour, and the state and steps of each method."""
