"""One module per method; each turns ERPs into Sources."""
