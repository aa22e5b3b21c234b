"""What a run leaves on disk: the policy, its tables and the summary."""
