"""What outlasts a run: the operators' settings and the journal, in SQLite under `state_dir`."""
