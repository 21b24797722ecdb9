"""Find signals whose unit, scale or sign changes part-way."""
