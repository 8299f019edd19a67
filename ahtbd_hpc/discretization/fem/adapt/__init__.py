"""Local refinement: where the error lies, which cells to split, and the mesh that results."""
