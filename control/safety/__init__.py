"""Checks on plans and setpoints. They share no code with the planner or its device models."""
