"""Finding a dataset's scans, and the masks that come with them."""
