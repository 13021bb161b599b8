"""What the page draws: bodies, results and the simulated tank."""
