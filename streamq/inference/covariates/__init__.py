"""The dependence of a series on other columns, fitted together with its drift."""
