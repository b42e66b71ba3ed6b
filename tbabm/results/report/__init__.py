"""Figures, tables in words, and the HTML page."""
