"""Icing and underperformance analytics for wind fleets in cold climates."""
