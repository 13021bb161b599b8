"""What lies inside a body: shapes, phantoms, known regions and materials."""

from eit_fenicsx.problem.interior import elongated as elongated  # whose shapes register themselves
