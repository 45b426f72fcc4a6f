"""Logistic regression with the Laplace approximation."""
