"""Turn a request into independent tasks, run them, and gather the result."""
