"""Models for the problem `milp`, each with the table that it is measured on."""
