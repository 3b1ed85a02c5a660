/* We read and fill some of htslib's structs directly, at the offsets of the headers that we were
 * built with. The probe finds out whether the loaded htslib has the same layout. */
#ifndef ANGSFS_PROBE_H
#define ANGSFS_PROBE_H

#include "hts/hts_table.h"

/* Has htslib parse a few lines from memory, and compares the fields with what the lines say.
 * If that gives ANGSFS_ERR_HTSLIB, `culprit` is the name of the first struct that differs. */
ANGSFS_CHECKED int angsfs_hts_probe(const angsfs_hts_t *lib, const char **culprit);

#endif
