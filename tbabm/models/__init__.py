"""A folder for each model, with its `setting` and its `model`."""
