"""Many files together: which there are, what they hold, and how their rows merge."""
