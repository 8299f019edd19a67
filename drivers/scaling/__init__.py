"""How one rank's memory and messages grow when ranks and unknowns grow together: `python -m drivers.scaling`."""
