"""With hindsight, the cause of each interval and its probability."""
