"""What a policy does: the controlled process, the bridge and the pinned process."""
