"""Real stocks against their full assessments: learning the default priors, and scoring the default model."""
