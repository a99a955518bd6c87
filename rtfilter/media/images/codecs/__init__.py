"""A reader and a writer for each format in `formats`, between its library and pages."""
