"""From a grid of cells to rows with our names, units and times."""
