# For models that scale the data in their own way.
