"""Users' files, and what all settings and scenarios share."""
