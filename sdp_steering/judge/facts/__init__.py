"""What a policy does, from the policy and the problem's own fields. Nothing here decides whether that is good."""
