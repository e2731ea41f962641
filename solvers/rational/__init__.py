"""Exact values, in fractions."""
