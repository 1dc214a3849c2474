"""Tables in and out: the pick table as CSV and Parquet, and tables that people type."""
