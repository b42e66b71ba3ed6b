"""Providers: who they are, what they do for a patient, and what engagement changes."""
