"""Scores and statistics of ERPs and Sources."""
