"""Providers: who they are, who goes to them, and what they do."""
