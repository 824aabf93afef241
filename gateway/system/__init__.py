"""What the operating system is asked: processes, priorities, time and logging."""
