"""Environments over a game. `dynamics` has the rules that all of them share."""
