"""Continuous symmetries that turn fields into each other, and patterns that travel or rotate."""
