"""Sales and cost files, as people save them."""
