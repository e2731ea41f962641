"""Policies as users have them: tables, functions of one observation, and torch networks."""
