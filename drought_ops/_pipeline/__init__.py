"""The steps, shared by the commands and the DAGs."""
