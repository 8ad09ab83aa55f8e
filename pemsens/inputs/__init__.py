"""Uncertain inputs: distributions, correlation and fitting."""
