# cython: language_level=3
# Without this file, Cython 3.0 refuses `from angsfs cimport cython_api`.
