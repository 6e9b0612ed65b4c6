"""The averages of rows, the joint density and its Laplace approximation."""
