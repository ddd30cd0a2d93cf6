"""A person's change between visits, measured directly from the images."""
