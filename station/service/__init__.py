"""The long-lived process: runs, commands, status, alerts, the guardian and emergency off."""
