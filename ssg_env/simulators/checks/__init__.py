"""Tests of what the derivation of a game assumes."""
