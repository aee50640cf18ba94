# The inverse paper's scaling 1: EEG in µV, and MEG by the power of ten that brings it near 1.
name: paper1
