"""What users are told: text and its kinds, progress, and the calls by which results are shown."""
