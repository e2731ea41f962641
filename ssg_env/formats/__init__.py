"""File formats other than the PRISM language."""
