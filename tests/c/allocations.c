/* Counts allocations, which the linker's --wrap sends here. */
#include <errno.h>

#include "check.h"

struct allocations allocations;

void *__real_malloc(size_t size);
void *__real_calloc(size_t n, size_t size);
void *__real_realloc(void *old, size_t size);
int __real_posix_memalign(void **memory, size_t alignment, size_t size);
void __real_free(void *memory);

static bool grant(bool is_new)
{
    if (++allocations.calls == allocations.failing)
        return false;
    allocations.live += is_new;
    return true;
}

void *__wrap_malloc(size_t size) { return grant(true) ? __real_malloc(size) : NULL; }

void *__wrap_calloc(size_t n, size_t size) { return grant(true) ? __real_calloc(n, size) : NULL; }

void *__wrap_realloc(void *old, size_t size)
{
    return grant(!old) ? __real_realloc(old, size) : NULL;
}

int __wrap_posix_memalign(void **memory, size_t alignment, size_t size)
{
    return grant(true) ? __real_posix_memalign(memory, alignment, size) : ENOMEM;
}

void __wrap_free(void *memory)
{
    allocations.live -= memory != NULL;
    __real_free(memory);
}
