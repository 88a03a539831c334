"""E-steps, the M-step and the EM schedule, free of Lightning."""
