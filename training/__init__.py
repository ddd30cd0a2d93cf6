"""The scripts that estimate the models in ``mrflow/data``."""
