"""Screening: a cheap model chooses which of many free candidates the real model runs."""
