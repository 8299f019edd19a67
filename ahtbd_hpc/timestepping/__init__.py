"""Integration of M du/dt = F(u) in time, on PETSc's TS."""
