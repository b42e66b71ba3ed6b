"""People: the population's arrays, their contacts, and the story of each patient."""
