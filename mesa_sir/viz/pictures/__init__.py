"""Pictures of a lattice or a field, and movies of them, drawn pixel by pixel."""
