"""The population's arrays, its contacts, and patients on a clock."""
