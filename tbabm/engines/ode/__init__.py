"""The ODE core: flows declared as data, and their solution."""
