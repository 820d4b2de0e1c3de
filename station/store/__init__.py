"""The database: its tables, its migrations, and all of the station's SQL."""
