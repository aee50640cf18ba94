# For models that are not trained in phases.
