"""Stored fields, made ready to view."""
