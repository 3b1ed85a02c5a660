/* Where in its read each base was sequenced. */
#include "reads/collector.h"

/* Single cycles where damage and primers show, fours along a short read, then ever wider. */
const uint32_t angsfs_cycle_starts[ANGSFS_CYCLE_BINS] = {
    0,   1,   2,   3,   4,   5,   6,   7,   8,   9,   10,  11,  12,   16,   20,   24,
    28,  32,  36,  40,  44,  48,  52,  56,  60,  64,  68,  72,  76,   80,   84,   88,
    92,  96,  100, 104, 108, 112, 116, 120, 124, 128, 132, 136, 140,  144,  148,  152,
    160, 176, 192, 208, 224, 240, 256, 272, 288, 304, 512, 1024, 2048, 4096, 8192, 16384,
};

#define LAST_START 16384

static uint8_t bin_of_cycle[LAST_START + 1];

__attribute__((constructor)) static void fill_bins(void)
{
    uint8_t bin = 0;
    for (uint32_t cycle = 0; cycle <= LAST_START; cycle++) {
        if (cycle == angsfs_cycle_starts[bin + 1])
            bin++;
        bin_of_cycle[cycle] = bin;
    }
}

void angsfs_words_add_cycles(uint16_t *words, size_t n_words, const bam1_t *record, int64_t first)
{
    const bam1_core_t *core = &record->core;
    const unsigned reverse = (core->flag & BAM_FREVERSE) != 0;
    const unsigned second = (core->flag & BAM_FPAIRED) && (core->flag & BAM_FREAD2);
    /* Soft-clipped bases are in the sequence; hard-clipped ones took their cycles too. */
    const uint32_t lead = bam_get_cigar(record)[reverse ? core->n_cigar - 1 : 0];
    int64_t cycle = reverse ? core->l_qseq - 1 - first : first;
    if (bam_cigar_op(lead) == BAM_CHARD_CLIP)
        cycle += bam_cigar_oplen(lead);
    for (size_t i = 0; i < n_words; i++, cycle += reverse ? -1 : 1) {
        const unsigned word = words[i], quality = MIN(word >> 2, ANGSFS_QUALITIES - 1);
        const unsigned cell =
            (quality * 2 + second) * ANGSFS_CYCLE_BINS + bin_of_cycle[MIN(cycle, LAST_START)];
        words[i] = word ? (uint16_t)(cell << ANGSFS_CELL_SHIFT | reverse << 2 | (word & 3)) : 0;
    }
}
