"""The window: what it shows, and what its keys do."""
