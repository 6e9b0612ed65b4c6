"""Draws of the variables from approximations of their posterior at a fit."""
