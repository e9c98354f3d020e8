"""Random treaties and options whose answers are known. Nothing here imports the engine."""
