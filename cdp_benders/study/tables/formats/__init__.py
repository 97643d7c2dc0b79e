"""A reader for each kind of file, which only turns its bytes into a `Grid`."""
