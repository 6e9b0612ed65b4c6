"""The engine: averages, the Laplace objective, and its optimum. Arrays in, arrays out."""
