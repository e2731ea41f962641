"""Reports and solutions as text, as pictures, and in notebooks."""
