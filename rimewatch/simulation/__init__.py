"""A synthetic fleet with known losses."""
