"""Continuous symmetries: their neutral modes, rotations among fields, and the frames of patterns that travel."""
