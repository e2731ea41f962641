"""The compiled parts of the solvers. They speak of reachability alone, in the paper's terms."""
