"""What the graph alone decides: components, and infinite totals."""
