/* The forward and backward sums of BAQ, a read to a lane. A row is one base of the read: it is
 * matched or inserted at some cell, and between rows bases of the reference may be deleted. Double
 * precision is needed for the same whole-numbered qualities as htslib's. */

#define ROWS_PER_SCALING 4 /* even the least likely rows then stay far above underflow */

typedef struct {
    doubles base, if_same, if_other;
} read_row_t;

/* Off the reference, `known` and `unknown` are both 0. */
typedef struct {
    doubles base, known, unknown;
} reference_column_t;

/* A matched and an inserted base, or the ways that lead to them. */
typedef struct {
    doubles match, insertion;
} states_t;

typedef struct {
    size_t n_rows, n_cells;
    doubles lengths;
    states_t start, after_match, after_insertion; /* with the insertion's own likelihood */
    doubles match_deletion;
    double deletion_match, deletion_deletion;
    reference_column_t *columns; /* that of row i's cell j is i + j */
    read_row_t *rows;
    states_t *edge;    /* n_cells + 1: what one row hands to the next */
    states_t *forward; /* [n_rows][n_cells] */
} lattice_t;

INLINE doubles match_likelihood(const read_row_t *row, const reference_column_t *column)
{
    return choose_doubles(row->base == column->base, row->if_same, row->if_other) * column->known +
           column->unknown;
}

/* The rates are floats, as htslib's are. */
INLINE void enter_read(lattice_t *lattice, int lane, const angsfs_realignment_t *read)
{
    const float open = 0.001f, extend = 0.1f;
    const double goes_on = 1 - 1 / (2 * (double)read->n_bases + 2), any_base = 0.25;
    lattice->lengths[lane] = (double)read->n_bases;
    lattice->start.match[lane] = (double)((1 - open) / (float)read->n_reference);
    lattice->start.insertion[lane] = (double)(open / (float)read->n_reference) * any_base;
    lattice->after_match.match[lane] = (double)(1 - open - open) * goes_on;
    lattice->after_match.insertion[lane] = (double)open * goes_on * any_base;
    lattice->after_insertion.match[lane] = (double)(1 - extend) * goes_on;
    lattice->after_insertion.insertion[lane] = (double)extend * goes_on * any_base;
    lattice->match_deletion[lane] = (double)open * goes_on;
    lattice->deletion_match = (double)(1 - extend);
    lattice->deletion_deletion = (double)extend;

    for (size_t i = 0; i < read->n_bases; i++) {
        const double error = (double)angsfs_error_rates[read->qualities[i]];
        const bool is_known = read->bases[i] < 4;
        lattice->rows[i].base[lane] = read->bases[i];
        lattice->rows[i].if_same[lane] = is_known ? 1 - error : 1;
        lattice->rows[i].if_other[lane] = is_known ? error * (1.0 / 3) : 1;
    }
    reference_column_t *columns = lattice->columns + lattice->n_cells / 2;
    for (size_t k = 0; k < read->n_reference; k++) {
        columns[k].base[lane] = read->reference[k];
        columns[k].known[lane] = read->reference[k] < 4;
        columns[k].unknown[lane] = read->reference[k] >= 4;
    }
}

/* Each row's posteriors are shares of their own sum, so the scale is not kept. */
INLINE void rescale_edge(states_t *edge, size_t n)
{
    doubles sum = 1e-150 - (doubles){0};
    for (size_t j = 0; j < n; j++)
        sum += edge[j].match + edge[j].insertion;
    const doubles scale = 1 / sum;
    for (size_t j = 0; j < n; j++) {
        edge[j].match *= scale;
        edge[j].insertion *= scale;
    }
}

/* edge[j].match leads to the next row's cell j, and edge[j + 1].insertion too. */
INLINE void sum_forward(const lattice_t *restrict lattice)
{
    const size_t n_cells = lattice->n_cells;
    states_t *restrict edge = lattice->edge;
    for (size_t j = 0; j < n_cells; j++) {
        const doubles is_inside = lattice->columns[j].known + lattice->columns[j].unknown;
        edge[j].match = lattice->start.match;
        edge[j + 1].insertion = lattice->start.insertion * is_inside;
    }
    for (size_t i = 0; i < lattice->n_rows; i++) {
        const read_row_t row = lattice->rows[i];
        const doubles opening = i ? lattice->match_deletion : (doubles){0};
        doubles deleted = {0};
        for (size_t j = 0; j < n_cells; j++) {
            const doubles likelihood = match_likelihood(&row, &lattice->columns[i + j]);
            const doubles matched = edge[j].match * likelihood;
            const doubles inserted = edge[j + 1].insertion;
            lattice->forward[i * n_cells + j] = (states_t){matched, inserted};
            edge[j].match = matched * lattice->after_match.match +
                            inserted * lattice->after_insertion.match +
                            deleted * lattice->deletion_match;
            edge[j].insertion = matched * lattice->after_match.insertion +
                                inserted * lattice->after_insertion.insertion;
            const doubles opened = matched * opening;
            deleted = deleted * lattice->deletion_deletion + opened;
        }
        edge[n_cells].insertion = (doubles){0};
        if (i % ROWS_PER_SCALING == 0)
            rescale_edge(edge, n_cells);
    }
}

/* edge[j].match follows the earlier row's cell j, and edge[j].insertion too. A lane is 0 until
 * the row where its read ends. Of matches that tie, the first is the best. */
INLINE void sum_backward(const lattice_t *restrict lattice, const angsfs_realignment_t *reads,
                         int n_reads)
{
    const size_t n_cells = lattice->n_cells;
    const doubles zero = {0};
    states_t *restrict edge = lattice->edge;
    memset(edge, 0, (n_cells + 1) * sizeof *edge);
    for (size_t i = lattice->n_rows; i-- > 0;) {
        const read_row_t row = lattice->rows[i];
        const doubles opening = i ? lattice->match_deletion : zero;
        const doubles ends = choose_doubles(lattice->lengths == (double)(i + 1), zero + 1, zero);
        const states_t *restrict cells = lattice->forward + i * n_cells;
        doubles deleted = zero, sum = zero + 1e-290, best = zero, best_cell = zero, rival = zero;
        for (size_t j = n_cells; j-- > 0;) {
            const states_t next = edge[j];
            const doubles matched = ends + next.match * lattice->after_match.match +
                                    next.insertion * lattice->after_match.insertion +
                                    deleted * opening;
            const doubles inserted = ends + next.match * lattice->after_insertion.match +
                                     next.insertion * lattice->after_insertion.insertion;
            deleted = deleted * lattice->deletion_deletion + next.match * lattice->deletion_match;
            edge[j].match = matched * match_likelihood(&row, &lattice->columns[i + j]);
            edge[j + 1].insertion = inserted;
            const states_t both = {cells[j].match * matched, cells[j].insertion * inserted};
            sum += both.match + both.insertion;
            best_cell = choose_doubles(both.match >= best, (double)j - zero, best_cell);
            best = larger_doubles(best, both.match);
            rival = larger_doubles(rival, both.insertion);
        }
        const doubles doubts = choose_doubles(best >= rival, 1 - best / sum, zero + 1);
        for (int lane = 0; lane < n_reads; lane++)
            if (i < reads[lane].n_bases)
                reads[lane].doubts[i] = reads[lane].cells[i] == best_cell[lane] ? doubts[lane] : 1;
        if (i % ROWS_PER_SCALING == 0)
            rescale_edge(edge, n_cells + 1);
    }
}

KERNEL void kernel_realign(const angsfs_realignment_t *reads, size_t n_reads, size_t reach,
                           void *scratch)
{
    for (size_t first = 0; first < n_reads; first += HALF) {
        const int n = (int)MIN(n_reads - first, HALF);
        lattice_t lattice = {.n_cells = 2 * reach + 1, .columns = scratch};
        for (int lane = 0; lane < n; lane++)
            lattice.n_rows = MAX(lattice.n_rows, reads[first + (size_t)lane].n_bases);
        lattice.rows = (read_row_t *)(lattice.columns + lattice.n_rows + lattice.n_cells);
        lattice.edge = (states_t *)(lattice.rows + lattice.n_rows);
        lattice.forward = lattice.edge + lattice.n_cells + 1;
        memset(scratch, 0, (size_t)((char *)lattice.forward - (char *)scratch));
        for (int lane = 0; lane < n; lane++)
            enter_read(&lattice, lane, &reads[first + (size_t)lane]);
        sum_forward(&lattice);
        sum_backward(&lattice, reads + first, n);
    }
}
