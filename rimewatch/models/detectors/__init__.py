"""The published ice detectors, behind one interface."""
