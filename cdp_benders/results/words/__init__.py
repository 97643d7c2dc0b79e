"""A result in plain words, for the summary and the pages."""
