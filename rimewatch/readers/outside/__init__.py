"""Data that comes from outside the wind farm: prices and weather."""
