/* What the reading of a VCF and the decoding of its records share. */
#ifndef ANGSFS_VCF_READER_H
#define ANGSFS_VCF_READER_H

#include "hts/hts_table.h"
#include "likelihoods/likelihoods.h"
#include "records/records.h"

/* For as many FORMAT fields as are needed at once. */
typedef enum { MAIN_BUFFER, SECOND_BUFFER, THIRD_BUFFER, N_BUFFERS } buffer_t;

struct angsfs_vcf {
    htsFile *file;
    bcf_hdr_t *header;
    kstring_t text; /* of the header, as the file has it */
    hts_idx_t *index;
    tbx_t *tabix;
    bcf1_t *record;
    bool is_pending; /* the record is read, but in no batch yet */
    void *values[N_BUFFERS]; /* of FORMAT fields */
    int capacities[N_BUFFERS];
    angsfs_place_t gapped_end; /* of the last block by LEN that some sample lacks */

    bool is_bounded, is_first, has_ended; /* of a stretch that was sought */
    int32_t contig;
    int64_t end;
    angsfs_place_t last;
};

/* Fills the batch's next row from vcf->record. A failure gives the sample in `culprit`. */
ANGSFS_CHECKED int angsfs_vcf_decode(angsfs_vcf_t *vcf, const angsfs_vcf_options_t *options,
                                     angsfs_batch_t *batch, int32_t *culprit);

#endif
