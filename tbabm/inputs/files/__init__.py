"""Text, TOML and tables, as people really save them."""
