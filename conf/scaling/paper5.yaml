# The inverse paper's scaling 5: every sensor type has the same standard deviation.
name: paper5
