"""Summaries, plots and their delivery."""
