"""Initialisation: the topics and the prior with which a fit begins."""
