"""Studies, and the transfer capability of one state or many."""
