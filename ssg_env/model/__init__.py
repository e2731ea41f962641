"""A game as guarded commands over variables: what every reader produces and the explorer compiles."""
