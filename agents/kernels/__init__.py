"""The compiled parts of the heuristics."""
