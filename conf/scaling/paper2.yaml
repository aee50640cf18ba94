# The inverse paper's scaling 2: as paper1, with EEG × 1.5.
name: paper2
