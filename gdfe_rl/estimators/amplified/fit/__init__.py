"""From counts to the parameters of the model."""
