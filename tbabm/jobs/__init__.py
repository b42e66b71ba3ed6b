"""A folder for each thing that a user can ask, with its `job` and its `page`."""
