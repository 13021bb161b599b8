"""A setup on a mesh, and its variants: along shapes, under another protocol, and as a draft."""
