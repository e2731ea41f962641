"""The `ssg` command: one thin module for each subcommand. Only this package talks to the terminal."""
