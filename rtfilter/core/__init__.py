"""What everything else stands on: images, argument checks, value ranges, windows and local statistics."""
