"""Files and pipes. `files` routes a request; each family of formats has a package that reads and writes it."""
