"""The Mesa models that own a SimPy clock: a whole city, or a cohort of patients."""
