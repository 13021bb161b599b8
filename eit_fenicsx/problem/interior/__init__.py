"""What lies inside a body: shapes, phantoms, known regions and materials."""
