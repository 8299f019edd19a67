"""Minimally extended systems, whose solutions are special points."""
