"""The report on a chest's ventilation: one HTML page that needs nothing else."""
