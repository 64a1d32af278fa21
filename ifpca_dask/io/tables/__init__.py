"""Tables of any dialect, as text, workbooks or Parquet."""
