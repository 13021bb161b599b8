"""The parts of a `Fit`: its values, its samples and its saved phantom."""
