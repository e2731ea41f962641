"""A game's end components, to count or to draw."""
