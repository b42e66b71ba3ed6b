"""Retreatment, after Singh and Ramamohan 2020."""
