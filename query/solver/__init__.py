"""The solver core: objectives, constraints, searches and the certificate."""
