"""Interventions, and what is in force when."""
