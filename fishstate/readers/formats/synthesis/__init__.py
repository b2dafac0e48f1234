"""The output of a run of Stock Synthesis: `Report.sso`, and `covar.sso` beside it."""
