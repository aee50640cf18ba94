"""Source spaces and lead fields."""
