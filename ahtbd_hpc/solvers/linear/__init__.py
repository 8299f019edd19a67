"""Bordered and shifted linear solves, and their preconditioners."""
