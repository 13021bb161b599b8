"""Triangle meshes with tagged electrodes: their arrays, their generation and their files."""
