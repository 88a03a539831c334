"""The E-steps, the topics' M-step, and the Gibbs sampler behind the effects."""
