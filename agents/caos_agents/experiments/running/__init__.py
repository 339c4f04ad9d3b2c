"""Works out cells: in this process, in workers, or on a Ray cluster."""
