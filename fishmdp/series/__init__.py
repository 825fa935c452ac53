"""Reading users' tables of years, catches, biomasses and indices."""
