"""Games in which both players move at once: strategies are proposed here, and the other solvers prove them."""
