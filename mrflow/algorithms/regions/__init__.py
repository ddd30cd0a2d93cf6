"""Fitting the model of the anatomy to a scan, and the labels and volumes that follow."""
