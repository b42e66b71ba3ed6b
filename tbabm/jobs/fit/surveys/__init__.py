"""From a user's spreadsheet to a survey."""
