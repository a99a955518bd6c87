"""The kinds of frame that users pass in, and their conversion to planes and back."""
