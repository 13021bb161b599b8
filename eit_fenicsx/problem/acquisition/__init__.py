"""How voltages are taken: protocols, the instrument's channels, and what was measured."""
