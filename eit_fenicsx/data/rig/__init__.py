"""What frames show of the rig that measured them: its noise and its faults."""
