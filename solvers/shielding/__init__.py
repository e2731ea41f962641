"""Shields: which actions a side may be allowed, so that even its worst play is good."""
