"""Frozen, validated parameters, and the reading of users' files."""
