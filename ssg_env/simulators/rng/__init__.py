"""Random number generators whose outcomes are enumerated instead of sampled."""
