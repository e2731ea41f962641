"""Comparing agents: independent runs, a table and a report."""
