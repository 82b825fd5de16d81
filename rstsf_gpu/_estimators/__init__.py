"""The scikit-learn estimators: they check what users give, and hand the work on."""
