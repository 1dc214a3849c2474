"""How traces and their headers are held in memory, for every stage and format."""
