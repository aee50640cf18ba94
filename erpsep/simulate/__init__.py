"""Data with known sources."""
