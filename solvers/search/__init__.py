"""BRTDP, which explores only what the initial state's value depends on."""
