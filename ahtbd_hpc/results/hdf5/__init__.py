"""The result file: reading it, and writing it so that a killed job loses nothing."""
