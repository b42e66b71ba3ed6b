"""Ages, households and contacts, for any model."""
