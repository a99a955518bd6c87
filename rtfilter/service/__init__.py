"""`rtfilter serve`: run the cameras of a settings file on demand, and offer them over HTTP, with a page."""
