"""Flows that a user declares in a setting."""
