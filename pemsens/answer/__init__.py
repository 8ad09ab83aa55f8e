"""From evidence and a question to a result, with no model call."""
