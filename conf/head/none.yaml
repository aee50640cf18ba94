# For models that need no head.
