"""Figures that belong to one method, in a module named like its model."""
