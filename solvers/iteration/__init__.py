"""Bounded value iteration at full speed."""
