"""What bias correction and segmentation share: their results, and the models that fit both at once."""
