"""Users' finished runs."""
