"""Stepping along a branch of orbits, finding its special points, and leaving them."""
