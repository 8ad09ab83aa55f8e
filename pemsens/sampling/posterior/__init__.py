"""The posterior of the inputs given measurements: its modes, and coordinates that suit each."""
