"""UCTE, CGMES and XIIDM grids, through the tables of a pypowsybl network."""
