"""How people with TB seek care in a city, after Arinaminpathy et al. 2019."""
