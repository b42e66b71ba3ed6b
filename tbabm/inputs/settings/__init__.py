"""From layered files to a frozen, validated setting."""
