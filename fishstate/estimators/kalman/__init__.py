"""The extended Kalman filter, its smoother, and the estimator built on them."""
