"""Messages, and sending each one once."""
