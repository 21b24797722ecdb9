"""Performance references, health checks and the reasons behind underperformance."""
