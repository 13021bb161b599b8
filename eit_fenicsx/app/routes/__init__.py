"""What the page may ask for. Each module lists its `ROUTES`, and the server finds them all."""
