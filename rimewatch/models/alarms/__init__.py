"""What is wrong now, by the data so far."""
