# The inverse paper's scaling 4: every sensor type has the same summed absolute value.
name: paper4
