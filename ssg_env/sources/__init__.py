"""Where states come from. `base` says what a source does, and each folder is one kind."""
