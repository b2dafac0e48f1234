"""What a rule loses when its model is wrong."""
