"""Saving the state of an environment, and restoring it."""
