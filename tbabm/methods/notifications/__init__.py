"""A series of notifications: its errors, and forecasts of it."""
