"""The closed-form classifier for few labels. It needs neither gradients nor Lightning."""
