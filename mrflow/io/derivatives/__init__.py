"""The output folder: its names, its ledger, and publishing results into it."""
