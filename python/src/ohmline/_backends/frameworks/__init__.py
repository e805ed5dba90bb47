"""A backend for each framework. None imports its framework until a model of it is used."""
