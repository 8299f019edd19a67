"""Periodic orbits: from each Hopf point along a branch of cycles, with their multipliers and bifurcations."""
