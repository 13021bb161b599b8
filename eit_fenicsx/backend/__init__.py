"""What a finite element backend is given and what it must return, and the FEniCSx one."""
