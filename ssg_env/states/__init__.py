"""The states that a game has discovered, as the flat arrays that kernels work on."""
