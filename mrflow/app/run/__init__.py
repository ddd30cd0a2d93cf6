"""Planning a run, and carrying it out in processes of its own."""
