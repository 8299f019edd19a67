"""Collocation against shooting and harmonic balance, on the same orbits."""
