"""One reader for each table of a problem file."""
