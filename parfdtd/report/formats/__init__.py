"""Other programs' file formats, one to a file."""
