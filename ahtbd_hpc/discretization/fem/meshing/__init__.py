"""From a box, or from what a mesh file holds, to a checked mesh that is spread over the ranks."""
