"""Still images, and sequences of them in one file. A new format is a row in `formats`, with a reader and a writer."""
