"""What ranks send each other in every half-step, as calls that the kernel makes."""
