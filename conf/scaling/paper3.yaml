# The inverse paper's scaling 3: every sensor type has the same mean absolute value.
name: paper3
