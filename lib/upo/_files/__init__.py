"""Reading and writing files. These modules know arrays and tables, and no dynamics."""
