"""What a file's bare numbers and names mean: frames, units, times, phases and frequencies."""
