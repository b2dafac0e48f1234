"""The closed loop: an operating model, a manager, random paths, and the outcome of a rule on them."""
