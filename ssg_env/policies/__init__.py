"""Ways to play, and the numbering of actions."""
