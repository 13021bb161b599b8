"""What the page draws: bodies, results and the simulated tank. All of it runs in a worker."""
