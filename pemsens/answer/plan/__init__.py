"""A plan for further tests, from the evidence of a result and with no model call."""
