"""Models, and the one place that calls them."""
