"""The outlook: what ice the forecast may bring, and what it would cost."""
