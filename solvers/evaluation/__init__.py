"""Verdicts on policies: what they guarantee, and where they go wrong."""
