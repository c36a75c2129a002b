"""What people read. A run's reports are pure functions of its run.json."""
