"""Builds the manual as a site: `python -m docs.tools`, from the repository's root."""
