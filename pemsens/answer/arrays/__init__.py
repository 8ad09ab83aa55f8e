"""The section of a result on array outputs and their limits."""
