"""Images with one conductivity in each cell, of tanks and of chests."""
