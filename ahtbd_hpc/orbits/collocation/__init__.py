"""An orbit as a vector, and the equations that it solves: Radau collocation on a mesh in time."""
