"""The model of the anatomy: its classes, their codes and their priors."""
