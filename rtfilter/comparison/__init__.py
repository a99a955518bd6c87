"""`rtfilter compare`: score denoisers, ours and other people's, on the same clips."""
