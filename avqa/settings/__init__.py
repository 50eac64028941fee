"""What the user may choose. `avqa --help` imports this, so it does without numpy and PyAV."""
