"""Inputs that rest on a limited number of tests, whose parameters θ are therefore uncertain.

Each posterior of θ is a smooth map from a few *latent* standard normal numbers. So balanced draws
of θ are the images of Sobol' points, and a search for failure can move θ as it moves any input.
"""
