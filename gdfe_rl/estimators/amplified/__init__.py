"""The estimator `amplified`. `design` chooses circuits, `model` predicts their counts, and `fit` fits the model."""
