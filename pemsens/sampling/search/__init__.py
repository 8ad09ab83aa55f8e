"""Searches for failure: FORM, subset levels and importance sampling."""
