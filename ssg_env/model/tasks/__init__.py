"""Formulas of temporal logic, and the automata that follow them."""
