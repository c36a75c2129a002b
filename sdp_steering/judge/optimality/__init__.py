"""Whether a policy is optimal: its distance from the optimum, the certificate, and the referee."""
