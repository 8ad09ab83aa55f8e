"""Ways to choose points in standard normal space."""
