"""A reader for each format. It takes a `Source`, and gives a `DataTable` or its `Steps`."""
