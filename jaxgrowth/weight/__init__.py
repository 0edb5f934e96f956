"""Weight at age, with cohort and year effects."""
