"""What is not about games: compiling, limits, large arrays, files and places in text."""
