"""The estimators: scikit-learn's conventions, one estimator a file, no numerics."""
