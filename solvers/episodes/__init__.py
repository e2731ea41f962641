"""Single plays, with what each move did to the value."""
