"""What a job may use, where its tasks run, and how it stops."""
