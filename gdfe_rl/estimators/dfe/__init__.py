"""The paper's estimators, which sample Pauli pairs by their importance."""
