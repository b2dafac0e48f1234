"""All that knows of ages: the model, its reference points, checks, advice and figures. `family` is the way in."""
