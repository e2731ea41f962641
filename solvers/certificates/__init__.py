"""Proofs of bounds: writing them, and checking them without the solvers."""
