"""Reading and writing files, for both packages."""
