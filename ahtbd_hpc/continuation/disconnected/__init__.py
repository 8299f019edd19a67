"""Further solutions at the starting parameter value."""
