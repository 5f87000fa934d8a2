"""Reading tables, dates, pictures and maps as people save them, and writing results."""
