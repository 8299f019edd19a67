"""The linearized collocation equations, and the Floquet multipliers: by LAPACK, or by Krylov methods."""
