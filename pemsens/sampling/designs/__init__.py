"""Designs, whose points are all known in advance."""
