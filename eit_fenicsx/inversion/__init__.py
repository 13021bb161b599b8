"""From voltages to a conductivity. It knows the model, and nothing of how a backend solves it."""
