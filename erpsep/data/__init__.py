"""Readers, conditions, preprocessing, scalings and named data sets."""
