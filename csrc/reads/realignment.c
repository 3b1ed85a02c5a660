#include <math.h>

#include "base/backend.h"
#include "reads/realignment.h"

float angsfs_error_rates[256];

__attribute__((constructor)) static void fill_error_rates(void)
{
    for (int quality = 0; quality < 256; quality++)
        angsfs_error_rates[quality] = (float)pow(10, quality / -10.0);
}

void angsfs_realign(const angsfs_realignment_t *reads, size_t n_reads, size_t reach, void *scratch)
{
    uint64_t mode = angsfs_flush_subnormals();
    angsfs_backend->realign(reads, n_reads, reach, scratch);
    angsfs_restore_float_mode(mode);
}
