"""Sums over weighted evaluations, and everything that follows from them."""
