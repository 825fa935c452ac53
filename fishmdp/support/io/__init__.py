"""Reading and writing files safely: text, TOML and versioned archives."""
