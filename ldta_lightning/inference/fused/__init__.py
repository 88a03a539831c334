"""The E-step as one Triton kernel, which takes each document through all its iterations. See ``step.py``."""
