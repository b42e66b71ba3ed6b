"""A file for each page. Its `connect` says what the page does in a tab."""
