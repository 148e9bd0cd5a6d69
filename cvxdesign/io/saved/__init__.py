"""The JSON format of saved results, which ``docs/files.md`` describes."""
