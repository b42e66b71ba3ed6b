"""What care and programmes cost."""
