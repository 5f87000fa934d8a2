"""What makes a run a Mesa model: the base class, its keywords and its checkpoints."""
