"""The three further published models, and those that users declare."""
