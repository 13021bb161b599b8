"""What fits and images share: the iteration, the noise, calibration and hyperparameters."""
