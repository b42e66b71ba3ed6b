"""What runs any model, and names none."""
