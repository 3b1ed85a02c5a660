#include "base/backend.h"

const angsfs_backend_t *angsfs_backend;
