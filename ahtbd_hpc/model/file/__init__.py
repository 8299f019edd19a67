"""From the bytes of a problem file to its tables."""
