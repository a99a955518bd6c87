"""Still images, and sequences of them in one file."""
