"""Tables of any layout: CSV, XLSX, Parquet and JSON records."""
