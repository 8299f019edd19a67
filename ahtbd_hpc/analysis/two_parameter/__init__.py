"""Curves of special points in a second parameter."""
