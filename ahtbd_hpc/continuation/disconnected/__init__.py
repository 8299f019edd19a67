"""Further solutions at one parameter value."""
