"""The model-predictive planner, built from functions that each add one device or one rule."""
