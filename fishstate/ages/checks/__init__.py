"""The checks of a large model, such as one by age. They all rest on Laplace's approximation."""
