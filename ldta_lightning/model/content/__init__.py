"""How the topics' words depend on a column, such as who speaks and when."""
