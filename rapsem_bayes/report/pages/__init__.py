"""HTML reports: one file each, with no script and nothing to fetch."""
