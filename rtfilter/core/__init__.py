"""What everything else stands on: images and other arrays, checks, value ranges, windows and local statistics."""
