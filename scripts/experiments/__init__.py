"""Experiments: `ssg solve` over ranges of constants, or on every property of a file."""
