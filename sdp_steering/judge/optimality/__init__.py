"""Whether a policy is optimal: its price against the optimum, the certificate, and the referee."""
