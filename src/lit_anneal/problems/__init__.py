"""Problems: variables, an energy and constraints, with their constructors, generators and readers."""
