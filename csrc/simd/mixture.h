/* Posteriors under mixtures: of a stretch's classes of cells, and of an allele's frequencies. */

#define FEATURE_VECTORS (ANGSFS_FEATURES / HALF)

KERNEL double kernel_class_moments(const double *likelihoods, size_t n_classes,
                                   const int32_t (*entries)[2], size_t n_entries,
                                   const double *weights, const double *features, double *counts,
                                   double *products)
{
    doubles weighted[ANGSFS_MOST_CLASSES][FEATURE_VECTORS];
    doubles squares[ANGSFS_FEATURES][FEATURE_VECTORS] = {{{0}}};
    double sums[ANGSFS_MOST_CLASSES] = {0};
    for (size_t c = 0; c < n_classes; c++)
        for (size_t v = 0; v < FEATURE_VECTORS; v++)
            weighted[c][v] = weights[c] * load_doubles(features + c * ANGSFS_FEATURES + v * HALF);
    log_sum_t logs = {0, 1};
    for (size_t entry = 0; entry < n_entries; entry++) {
        const double *own = likelihoods + (size_t)entries[entry][0] * n_classes;
        doubles means[FEATURE_VECTORS] = {{0}};
        for (size_t c = 0; c < n_classes; c++)
            UNROLL for (size_t v = 0; v < FEATURE_VECTORS; v++)
                means[v] += own[c] * weighted[c][v];
        const double total = means[FEATURE_VECTORS - 1][HALF - 1], n = entries[entry][1];
        const double share = n / total, square = share / total;
        add_logs(&logs, total, n, n > 1);
        for (size_t c = 0; c < n_classes; c++)
            sums[c] += share * own[c];
        UNROLL for (size_t f = 0; f < ANGSFS_FEATURES - 1; f++)
            UNROLL for (size_t v = 0; v < FEATURE_VECTORS; v++)
                squares[f][v] += square * means[f / HALF][f % HALF] * means[v];
    }
    for (size_t c = 0; c < n_classes; c++)
        counts[c] += sums[c] * weights[c];
    for (size_t f = 0; f < ANGSFS_FEATURES; f++)
        for (size_t v = 0; v < FEATURE_VECTORS; v++)
            add_doubles(products + f * ANGSFS_FEATURES + v * HALF, squares[f][v]);
    return logs.sum + log(logs.product);
}

/* Which mismatches are errors. Each allele has the frequency of one of the mixture's components,
 * and given that, the samples are independent. So are the three alleles that a site can have beside
 * its anchor, which gives a third allele the weight of a second. */

#define COMPONENT_VECTORS (ANGSFS_COMPONENTS / LANES)
#define LEAST_ERROR_RATE 1e-9
#define LEAST_LOG_LIKELIHOOD (-70.0f) /* leaves a float room for the priors */

INLINE float sum_of_floats(floats v)
{
    float parts[LANES];
    memcpy(parts, &v, sizeof parts);
    UNROLL for (int width = LANES / 2; width > 0; width /= 2)
        UNROLL for (int i = 0; i < width; i++)
            parts[i] += parts[i + width];
    return parts[0];
}

/* A sighting's likelihoods of 0, 1 and 2 copies, and of 1 if the allele is the major one. Returns
 * their ln scale, less that of 0 copies. For each of its mismatches it leaves in is_error the
 * chance that it is no error if the sample is heterozygous, and in is_damage the share that damage
 * has of its errors. */
INLINE float weigh_sighting(const angsfs_error_fit_t *fit, size_t sighting, floats *likelihoods)
{
    const angsfs_carrier_t *sample = &fit->carriers[fit->samples[sighting]];
    const int64_t first = fit->first_mismatch[sighting], end = fit->first_mismatch[sighting + 1];
    float as_errors = 0, as_minor = 0;
    for (int64_t at = first; at < end; at++) {
        const size_t library = (size_t)fit->libraries[at];
        const size_t place = library * fit->n_places + fit->places[at];
        const double of_sequencing = fit->levels[library * fit->n_qualities + fit->qualities[at]] *
                                     fit->by_change[library * 12 + fit->changes[at]] *
                                     fit->by_place[place];
        const double damage = fit->damage ? fit->damage[place * 12 + fit->changes[at]] : 0;
        const float rate =
            (float)(MIN(MAX(of_sequencing, LEAST_ERROR_RATE), fit->highest_rate) + damage);
        const float if_mixed = sample->other_share + (1 - sample->other_share) * rate;
        const floats logs = vector_log(choose((ints){-1}, splat(rate), splat(if_mixed)));
        as_errors += logs[0];
        as_minor += logs[1];
        fit->is_error[at] = sample->other_share / if_mixed;
        fit->is_damage[at] = (float)damage / rate;
    }
    /* The reference is taken to have the major allele. */
    const float n_agree = fit->n_agree[sighting], n_shown = (float)(end - first);
    as_minor += n_agree * sample->log_shares[0] - as_errors;
    as_minor = fit->depth_classes[sighting] == ANGSFS_HAPLOID_CLASS ? -FLT_MAX : as_minor;
    const float as_major =
        as_minor + (n_agree - n_shown) * (sample->log_shares[1] - sample->log_shares[0]);
    const float as_homozygous = n_agree * fit->log_stray_read - as_errors;
    const float top = MAX(MAX(as_minor, as_major), MAX(as_homozygous, 0));
    const floats logs = (floats){0, as_minor, as_homozygous, as_major} - top;
    *likelihoods = vector_exp(larger(logs, splat(LEAST_LOG_LIKELIHOOD)));
    return top;
}

/* Adds a sighting to the ln likelihoods of the components. `shares` gets, for each of those, the
 * chance of one copy and then that of two. */
INLINE void add_sighting(const angsfs_error_fit_t *fit, size_t sighting, floats *logs,
                         floats *shares)
{
    const angsfs_mixture_t *mixture = fit->mixture;
    const angsfs_carrier_t *sample = &fit->carriers[fit->samples[sighting]];
    floats l;
    const float log_scale = weigh_sighting(fit, sighting, &l);
    memcpy(fit->likelihoods[sighting], &l, sizeof *fit->likelihoods);
    UNROLL for (int v = 0, k = 0; v < COMPONENT_VECTORS; v++, k += LANES) {
        const bool is_minor = k < ANGSFS_COMPONENTS / 2;
        const floats odds =
            sample->odds[0] + load(mixture->is_rare + k) * (sample->odds[1] - sample->odds[0]);
        const floats usual = load(mixture->frequencies + k);
        const floats own = usual * choose((ints){0} - (int32_t)is_minor, odds, splat(1));
        const floats others = (1 - usual) * choose((ints){0} - (int32_t)is_minor, splat(1), odds);
        const floats q = own / (own + others);
        const floats mixed =
            q * (1 - q) * (1 - sample->inbreeding) * load(mixture->outbred_shares + k);
        const floats one = 2 * mixed * l[is_minor ? 1 : 3], two = (q - mixed) * l[2];
        const floats total = larger(1 - q - mixed, splat(0)) * l[0] + one + two + FLT_MIN;
        shares[v] = one / total;
        shares[COMPONENT_VECTORS + v] = two / total;
        logs[v] +=
            vector_log(total) + log_scale - load(mixture->unseen[fit->depth_classes[sighting]] + k);
    }
}

/* Turns ln likelihoods into shares. */
INLINE void normalise_components(floats *logs)
{
    floats tops = splat(0), totals = {0}; /* the first component's is 0 */
    UNROLL for (int v = 0; v < COMPONENT_VECTORS; v++)
        tops = larger(logs[v], tops);
    const float top = largest_lane(tops);
    UNROLL for (int v = 0; v < COMPONENT_VECTORS; v++)
        totals += logs[v] = vector_exp(logs[v] - top);
    const float total = sum_of_floats(totals);
    UNROLL for (int v = 0; v < COMPONENT_VECTORS; v++)
        logs[v] /= total;
}

/* Writes what a sighting carries, and which of its mismatches are errors, under the posterior of
 * the components. Adds those to the allele's `errors`. */
INLINE void settle_sighting(const angsfs_error_fit_t *fit, size_t sighting, const floats *posterior,
                            const floats *shares, float *errors)
{
    floats one = {0}, two = {0}, rare = {0};
    UNROLL for (int v = 0; v < COMPONENT_VECTORS; v++) {
        const floats of_one = posterior[v] * shares[v],
                     of_two = posterior[v] * shares[COMPONENT_VECTORS + v];
        one += of_one;
        two += of_two;
        rare += (of_one + of_two) * load(fit->mixture->is_rare + v * LANES);
    }
    const float carried[3] = {sum_of_floats(one), sum_of_floats(two), sum_of_floats(rare)};
    memcpy(fit->carried[sighting], carried, sizeof carried);
    for (int64_t at = fit->first_mismatch[sighting]; at < fit->first_mismatch[sighting + 1]; at++) {
        const float is_error = MAX(1 - carried[1] - carried[0] * fit->is_error[at], 0);
        const float is_damage = is_error * fit->is_damage[at];
        fit->is_error[at] = is_error;
        fit->is_damage[at] = is_damage;
        errors[fit->bands[fit->qualities[at]]] += is_error - is_damage;
        errors[ANGSFS_QUALITY_BANDS] += is_damage;
    }
}

/* `room` has 2 * ANGSFS_COMPONENTS floats for each sighting of any one of the alleles. */
KERNEL void kernel_weigh_alleles(const angsfs_error_fit_t *shared, size_t first_allele,
                                 size_t end_allele, float *room)
{
    const angsfs_error_fit_t local = *shared, *fit = &local; /* which no store can change */
    const angsfs_mixture_t *mixture = fit->mixture;
    floats(*shares)[2 * COMPONENT_VECTORS] = (void *)room;
    for (size_t allele = first_allele; allele < end_allele; allele++) {
        const size_t first = (size_t)fit->first_sighting[allele];
        const size_t end = (size_t)fit->first_sighting[allele + 1];
        floats logs[COMPONENT_VECTORS];
        UNROLL for (int v = 0; v < COMPONENT_VECTORS; v++) {
            logs[v] = load(mixture->log_weights[fit->is_tied[allele] != 0] + v * LANES) +
                      fit->log_chances[allele];
            UNROLL for (int class = 0; class < ANGSFS_DEPTH_CLASSES; class++)
                logs[v] += fit->classes[allele][class] * load(mixture->unseen[class] + v * LANES);
        }
        for (size_t at = first; at < end; at++)
            add_sighting(fit, at, logs, shares[at - first]);
        /* The likelihoods are relative to the first one's, which underflow may have moved. */
        logs[0] = choose((ints){-1}, splat(0), logs[0]);
        normalise_components(logs);

        float by_component[ANGSFS_COMPONENTS];
        memcpy(by_component, logs, sizeof logs);
        for (int k = 1; k < ANGSFS_COMPONENTS / 2; k++)
            fit->shares[allele][k - 1] = by_component[k] + by_component[ANGSFS_COMPONENTS / 2 + k];
        memset(fit->errors[allele], 0, sizeof *fit->errors);
        for (size_t at = first; at < end; at++)
            settle_sighting(fit, at, logs, shares[at - first], fit->errors[allele]);
    }
}
