"""The user's own code against the game that was derived from it. Nothing here uses snapshots."""
