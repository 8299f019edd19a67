"""Checks of the whole problem."""
