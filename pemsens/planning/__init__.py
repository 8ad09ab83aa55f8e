"""Plans for further tests."""
