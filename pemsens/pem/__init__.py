"""Point estimate schemes: the moments of a response from a few chosen runs."""
