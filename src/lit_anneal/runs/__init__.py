"""Takes settings to a result: the table of protocols, planning, resuming and the loop over groups."""
