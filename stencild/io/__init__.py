"""Users' files: reading tables, arrays, meshes and scans, and writing results and pictures."""
