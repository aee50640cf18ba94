"""Source spaces and lead fields, through MNE."""
