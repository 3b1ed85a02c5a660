"""One function for each command: from any input to a result and its report."""
