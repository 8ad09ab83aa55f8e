"""A Gaussian process that stands in for a costly model."""
