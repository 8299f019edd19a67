"""The rightmost eigenvalues of J v = value M v."""
