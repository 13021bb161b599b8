"""From a chest's recording to breaths, the pulse and the indices of ventilation."""
