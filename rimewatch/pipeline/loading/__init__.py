"""Load the files of the inbox into the measurement tables."""
