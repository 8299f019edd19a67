"""Distributed vectors, the Jacobian and the mass matrix."""
