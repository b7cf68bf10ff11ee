"""Results and checkpoints: the stored formats that every later release must open."""
