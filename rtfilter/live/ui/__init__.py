"""The window: what it shows, and its keys, which are listed in `viewer`."""
