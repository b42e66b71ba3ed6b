"""From data to parameters, and checks of the engine against both."""
