"""Files and objects in, one Matrix out; and results back to files."""
