"""Other methods and known episodes, set beside our events."""
