"""Reading and writing images, templates and transforms."""
