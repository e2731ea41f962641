"""Finding out which attributes and globals a game's code depends on."""
