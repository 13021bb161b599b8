"""Users' data files. `read` tells formats apart by content."""
