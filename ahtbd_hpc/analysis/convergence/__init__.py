"""Special points on finer meshes, with estimates of their errors."""
