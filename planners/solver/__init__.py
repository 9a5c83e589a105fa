"""`solve`: the criteria, value and policy iteration, and the certificate."""
