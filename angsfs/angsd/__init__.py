"""ANGSD's commands, flags and files, translated onto the rest of angsfs."""
