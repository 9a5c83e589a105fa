"""Today's order: exact where that is quick, and by simulation beyond."""
