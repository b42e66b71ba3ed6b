"""Formulas, curves, priors and random streams."""
