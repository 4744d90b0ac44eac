"""Users' files and tables, as arrays by period."""
