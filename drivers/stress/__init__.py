"""Random problems whose diagrams are known without the tracker. Run `python -m drivers.stress --help`."""
