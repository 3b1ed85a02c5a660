/* The choice of an instruction set. The kernels in this folder are written once, in vector types,
 * and compiled for each. Other folders reach them only through the table in base/backend.h. */
#ifndef ANGSFS_SIMD_H
#define ANGSFS_SIMD_H

#include "base/base.h"

/* The name of the index'th instruction set that this processor runs, fastest first, or NULL. */
const char *angsfs_backend_name(size_t index);

/* Replaces the baseline with the backend of that index. Never call it while a kernel runs. */
void angsfs_backend_select(size_t index);

#endif
