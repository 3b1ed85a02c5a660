"""The command lines that release.py gives to both versions.

A case is a few shell lines, which run in order in an empty folder. A backslash continues a line.
release_inputs.py defines the variables, and makes the files under $IN.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Case:
    script: str
    status: int = 0  # of every line under the release, so that a mistyped line is noticed

    @property
    def lines(self) -> list[str]:
        return [" ".join(line.split()) for line in self.script.strip().splitlines()]


CASES = {
    "sfs-reads": Case("""
        angsfs sfs $SIM -o all.sfs --report report.json --plot all.png
        angsfs sfs $BAMS
        angsfs sfs $BAMS --reference $FASTA --threads 1 -q
        angsfs sfs $SIM --fold --samples sample1,sample3 --format tsv
    """),
    "sfs-silverside": Case("""
        angsfs sfs --bam-list $FISH/all.txt --ancestral $FISH/outgroup.fa --report report.json
        angsfs sfs --bam-list $FISH/all.txt $FISH_FASTAS --region $FISH_REGION \
            --populations $FISH/populations.tsv --population PANY --population JIGA
    """),
    "sfs-estimators": Case("""
        angsfs sfs $IN/all.safz --estimator ml --report report.json
        angsfs sfs $IN/all.safz --optimizer bfgs
        angsfs sfs $IN/all.safz --optimizer em --fold
    """),
    "sfs-populations": Case("""
        angsfs sfs $SIM $POPULATIONS -o joint.sfs --report report.json --plot joint.png
        angsfs sfs $BAMS $POPULATIONS --population south --population north
        angsfs sfs $PAIR --fold --estimator ml
        angsfs sfs $IN/three.[abc].saf.idx
        angsfs sfs $WINSFS/D.banded.saf.idx $WINSFS/E.banded.saf.idx --estimator ml
    """),
    "sfs-classes": Case("""
        angsfs sfs $SIM --classes $IN/genes.bed -o reads.sfs --report reads.json
        angsfs sfs $PAIR --classes $IN/genes.bed --bootstrap 2 --block-size 500 -o joint.sfs
    """),
    "sfs-ploidy": Case("""
        angsfs sfs $SIM --ploidy 1
        angsfs sfs $SIM --ploidy $IN/ploidy.txt -o reads.sfs --report reads.json
        angsfs sfs $IN/pileup.bcf --ploidy $IN/ploidy.txt $POPULATIONS -o records.sfs
    """),
    "sfs-resampling": Case("""
        angsfs sfs $IN/all.safz --bootstrap 5 --block-size 1k --seed 3 -o a.sfs --plot a.png
        angsfs sfs $SIM --bootstrap 3 --block-size 2k --estimator ml -o b.tsv
        angsfs sfs $IN/all.safz --subsample 0.5 --seed 7 --report report.json
        angsfs sfs $SIM $POPULATIONS --subsample 0.3
    """),
    "sfs-formats": Case("""
        angsfs sfs $IN/all.safz -o all.npy
        angsfs sfs $IN/all.safz -o all.blueprint --mutation-rate 1e-8 --generation-time 2
        angsfs sfs $PAIR --format fastsimcoal -o model
        angsfs sfs $PAIR --format winsfs
    """),
    "saf-files": Case("""
        angsfs saf $SIM -o all.safz --report report.json
        angsfs saf $SIM -o all.saf.idx
        angsfs saf $BAMS $POPULATIONS --resume -o pop.safz
        angsfs saf $SIM $POPULATIONS --ploidy $IN/ploidy.txt -o sets.safz --report sets.json
        angsfs saf $WINSFS/A.saf.idx -o converted.safz
    """),
    "saf-algorithms": Case("""
        angsfs saf $SIM --algorithm original -o original.safz
        angsfs saf $SIM --algorithm rescaled -o rescaled.safz
        angsfs saf $SIM --algorithm banded --bandwidth 2 -o banded.safz
        angsfs saf $SIM --epsilon 1e-4 --ts-tv 2 -o weighted.safz
    """),
    "saf-inbreeding": Case("""
        angsfs saf $SIM --inbreeding 0.4 -o one.safz
        angsfs saf $SIM --inbreeding $IN/inbreeding.txt $POPULATIONS -o each.safz
    """),
    "shards": Case("""
        for i in 1 2 3; do angsfs saf $SIM --shard $i/3 -o reads.$i.safz || exit; done
        angsfs merge reads.3.safz reads.1.safz reads.2.safz -o reads.safz
        for i in 1 2; do angsfs saf $IN/pileup.bcf --shard $i/2 -o records.$i.safz || exit; done
        angsfs merge records.?.safz -o records.safz
        angsfs merge $IN/shard?.safz -o released.safz
        for c in chr2 chr1; do angsfs saf $SIM --region $c -o $c.safz || exit; done
        angsfs merge chr2.safz chr1.safz -o contigs.safz
        angsfs sfs $SIM --shard 2/2
        angsfs call $SIM --shard 1/2 --sfs $IN/all.sfs
    """),
    "read-filters": Case("""
        angsfs saf $PANY -o plain.safz
        angsfs saf $PANY --min-mapq 30 --min-baseq 30 -o qualities.safz
        angsfs saf $PANY --overlaps twice --keep-triallelic -o twice.safz
        angsfs saf $PANY --trim 3,7 -o trimmed.safz
        angsfs saf $PANY --cap-mapq 50 -o capped.safz
        angsfs saf $SIM --keep-reads duplicate --keep-reads secondary --trim 4 -o some.safz
        angsfs saf $SIM --keep-reads improper-pair --keep-reads supplementary \
            --keep-reads qc-failed --min-mapq 0 -o others.safz
    """),
    "site-filters": Case("""
        angsfs saf $PANY --min-samples 5 --min-depth 10 --max-depth 25 -o depths.safz
        angsfs saf $PANY --min-sample-depth 2 --max-sample-depth 5 -o samples.safz
        angsfs saf $PANY --no-transitions --excess-het 0.05 -o alleles.safz
        angsfs saf $SIM $POPULATIONS --min-samples 4 --max-depth 20 -o pop.safz
        angsfs saf $IN/pileup.bcf --min-depth 20 --max-sample-depth 6 --no-transitions \
            --excess-het 0.1 -o records.safz
    """),
    "regions": Case("""
        angsfs saf $SIM --region chr2:500- --region chr1:-4000 --mask $IN/mask.bed -o a.safz
        angsfs saf $SIM --regions-file $IN/regions.txt --samples $IN/samples.txt -o b.safz
        angsfs saf $IN/pileup.bcf --regions-file $IN/chosen.sites -o c.safz
        angsfs sfs $IN/all.safz --regions-file $IN/genes.bed --mask $IN/mask.bed
    """),
    "models": Case("""
        angsfs saf $PANY --baq on -o baq.safz
        angsfs saf $PANY --baq extended --cap-mapq 50 -o extended.safz
        angsfs saf $PANY --model samtools -o samtools.safz
    """),
    "recalibrate": Case("""
        angsfs recalibrate $BAMS --reference $FASTA -o a.recal --plot a.png --report a.json
        angsfs recalibrate $BAMS --reference $FASTA --known-sites $IN/snps.vcf.gz \
            --known-sites $IN/mask.bed --trim 2 --samples $IN/samples.txt -o b.recal
        angsfs saf $SIM --recalibration $IN/errors.recal -o released.safz
        angsfs call $SIM --recalibration a.recal
        angsfs recalibrate --bam-list $FISH/PANY.txt --reference $FISH/ref.fa -o fish.recal
        angsfs sfs $PANY --recalibration fish.recal
    """),
    "input-alignments": Case("""
        angsfs saf --bam-list $IN/crams.txt --reference $FASTA -o cram.safz
        angsfs saf $IN/sample1.sam $IN/sample2.cram $IN/sample3.bam --reference $FASTA -o mix.safz
        angsfs saf $IN/merged.bam --ancestral $FASTA -o groups.safz
        angsfs saf $IN/merged.bam $IN/sample4.bam --sample-per-file -o files.safz
    """),
    "input-vcf": Case("""
        angsfs saf $IN/pileup.vcf.gz --ancestral $FASTA -o vcf.safz --report vcf.json
        angsfs saf $IN/pileup.bcf --region chr2 --samples sample1,sample4 -o bcf.safz
        angsfs saf $IN/blocks.g.vcf --reference $FASTA -o blocks.safz
        angsfs saf $IN/snps.vcf.gz -o aa.safz
        angsfs saf $IN/snps.vcf.gz --ignore-aa -o no_aa.safz
        angsfs saf $IN/called.vcf -o passed.safz
        angsfs saf $IN/called.vcf --keep-filtered --calls-as-certain -o certain.safz
        angsfs sfs $IN/shared/1000genomes/ceu33.bcf
    """),
    "input-beagle-glf": Case("""
        angsfs saf $IN/snps.beagle.gz --ancestral $FASTA -o beagle.safz
        angsfs saf $IN/text.glf.gz --ancestral $FASTA -o text.safz
        angsfs saf $IN/ten.glf.gz --individuals 8 --positions $IN/ten.mafs.gz -o ten.safz
        angsfs saf $IN/triple.glf.gz --individuals 8 -o triple.safz
        angsfs sfs $ANGSD/all.snps.beagle.gz
        angsfs sfs $ANGSD/PANY.text.glf.gz --ancestral $FISH/outgroup.fa
    """),
    "input-pipes": Case("""
        gzip -dc $IN/pileup.vcf.gz | angsfs sfs - --ancestral $FASTA
        cat $IN/pileup.bcf | angsfs call -
        cat $IN/snps.beagle.gz | angsfs saf - -o beagle.safz
        cat $IN/pileup.bcf | angsfs stats - $POPULATIONS --per contig
    """),
    "small-memory": Case("""
        angsfs saf $SIM --memory 1M -o reads.safz
        angsfs saf $IN/pileup.bcf --memory 1M --threads 1 -o records.safz
        angsfs sfs $PANY --memory 2M --threads 3
        angsfs sfs $PAIR --memory 2M --bootstrap 2 --block-size 2k -o joint.sfs
        angsfs call $SIM --memory 1M
        angsfs stats $SIM --memory 1M --window 5k
        angsfs recalibrate $BAMS --reference $FASTA --memory 1M -o errors.recal
    """),
    "call-formats": Case("""
        angsfs call $SIM --reference $FASTA -o a.vcf.gz -o a.bcf -o a.beagle.gz -o a.tsv.gz \
            --report report.json
        for file in a.vcf.gz a.bcf; do bcftools view -H -r chr2:3000-6000 $file || exit; done
        angsfs call $BAMS -o b.vcf -o b.beagle -o b.tsv
        angsfs call $PANY --baq on --model samtools --min-samples 3 --excess-het 0.05
        angsfs call $IN/snps.beagle.gz
    """),
    "call-callers": Case("""
        angsfs call $SIM --caller lrt --threshold 1e-3 --genotype-prior flat
        angsfs call $SIM --caller frequency --min-posterior 0.9 --ts-tv 2
        angsfs call $SIM --sfs $IN/all.sfs --given-snp --threshold 0.2
        angsfs call $SIM --frequencies $IN/snps.tsv
        angsfs call $SIM --all-sites --region chr1:1-2000 --genotype-prior frequency
    """),
    "call-ploidy-inbreeding": Case("""
        angsfs call $SIM --ploidy $IN/ploidy.txt --report report.json
        angsfs call $IN/pileup.bcf --ploidy $IN/ploidy.txt --sfs $IN/all.sfs -o sets.vcf -o sets.tsv
        angsfs call $SIM --inbreeding $IN/inbreeding.txt
        angsfs call $SIM --inbreeding 0.5 --caller lrt
    """),
    "stats-rows": Case("""
        angsfs stats $SIM --block-size 2k --report report.json
        angsfs stats $IN/all.safz --window 4k --step 1k -o windows.tsv --plot windows.png
        angsfs stats $IN/all.safz --bed $IN/genes.bed --sfs $IN/all.sfs
        angsfs stats $IN/all.safz --per contig --fold
        angsfs stats $IN/all.safz --per site --region chr2:1-3000
        angsfs stats $PANY --window 5k
    """),
    "stats-populations": Case("""
        angsfs stats $SIM $POPULATIONS --block-size 2k --report report.json
        angsfs stats $PAIR --sfs $IN/joint.sfs --per site --region chrX
        angsfs stats $IN/three.[abc].saf.idx --window 5k
        angsfs stats $SIM --ploidy $IN/ploidy.txt $POPULATIONS --window 5k
        angsfs stats $SIM --ploidy $IN/ploidy.txt --bed $IN/mask.bed
    """),
    "stats-other-inputs": Case("""
        angsfs stats $IN/all.sfs
        angsfs stats $IN/joint.sfs
        angsfs stats $IN/snps.vcf.gz --callable-length 40000
    """),
    "stats-heterozygosity": Case("""
        angsfs stats $SIM --heterozygosity --report report.json
        angsfs stats $IN/pileup.bcf --heterozygosity --ploidy $IN/ploidy.txt
        angsfs stats $PANY --heterozygosity --min-sample-depth 2
    """),
    "view-spectra": Case("""
        angsfs view $IN/all.sfs --project 10 --fold -o small.tsv --plot small.png
        angsfs view small.tsv -o small.npy
        angsfs view small.npy --is-unfolded --format winsfs
        angsfs view $IN/joint.sfs --marginalise 2 --format stairway
        angsfs view $IN/joint.sfs --project 4,6 --fold --format fastsimcoal -o model
        angsfs view $IN/shared/angsd/whole/JIGA-PANY.sfs --shape 13,15
    """),
    "view-safs": Case("""
        angsfs view $IN/all.safz --region chr1:1000-3000 --mask $IN/mask.bed
        angsfs view $IN/shard1.safz --info
        angsfs view $ANGSD/PANY.gl2.saf.idx --info
        angsfs view $IN/all.safz -o all.saf.idx
        angsfs view $WINSFS/D.banded.saf.idx -o D.safz
    """),
    "simulate": Case("""
        angsfs simulate -o reads --individuals 3 --sites 9000 --depth 3 --error-rate 0.01 \
            --read-length 70 --overstated-by 4 --error-growth 3 --seed 5
        angsfs simulate -o drawn --sfs $IN/all.sfs --sites 3000
        angsfs simulate -o arrays.npz --sites 3000 --theta 0.05
    """),
    "demo": Case("angsfs demo kept"),
    "angsd-saf": Case("""
        angsfs angsd -b $IN/bams.txt -anc $FASTA -GL 1 -doSaf 1 -uniqueOnly 1 -remove_bads 0
        angsfs angsd -b $IN/bams.txt -anc $FASTA -GL 2 -doSaf 2 -indF $IN/indF.txt \
            -doMajorMinor 1 -doMaf 1 -rf $IN/regions.txt -out inbred
        angsfs angsd -b $IN/bams.txt -anc $FASTA -GL 2 -doSaf 5 -doMajorMinor 1 -out minor
        angsfs angsd -i $IN/sample1.bam -anc $FASTA -GL 2 -doSaf 1 -isHap 1 -noTrans 1 \
            -scoreTol 1e-5 -only_proper_pairs 0 -trim 3 -P 1 -out haploid
        angsfs angsd -b $FISH/PANY.txt -anc $FISH/outgroup.fa -ref $FISH/ref.fa -r $FISH_REGION \
            -GL 1 -C 50 -baq 1 -minMapQ 20 -minQ 20 -minInd 3 -doCounts 1 -setMinDepth 5 \
            -setMaxDepth 40 -doSaf 1 -out fish
    """),
    "angsd-snps": Case("""
        angsfs angsd -b $IN/bams.txt -GL 2 -doMajorMinor 1 -doMaf 3 -SNP_pval 1e-6 -doGlf 2 \
            -doPost 1 -doGeno 31 -postCutoff 0.8 -out a
        angsfs angsd -b $IN/bams.txt -GL 1 -doCounts 1 -doMajorMinor 2 -doMaf 9 -minMaf 0.1 \
            -doPost 2 -doGeno 2 -geno_minDepth 2 -geno_maxDepth 7 -doGlf 3 -rmTrans 1 -out b
        angsfs angsd -b $IN/bams.txt -GL 2 -doMajorMinor 3 -sites $IN/alleles.sites -doMaf 1 \
            -doGlf 4 -out c
        angsfs angsd -b $IN/bams.txt -GL 2 -ref $FASTA -doMajorMinor 4 -doMaf 2 -r chrX \
            -indF $IN/indF.txt -doPost 1 -doGeno 32 -doGlf 1 -out d
        angsfs angsd -b $IN/bams.txt -GL 2 -anc $FASTA -doMajorMinor 5 -doMaf 1 -r chrX \
            -doPost 3 -pest $IN/all.realsfs -doGeno 8 -doSaf 1 -out e
        angsfs angsd sites index $IN/alleles.sites
    """),
    "angsd-counts": Case("""
        angsfs angsd -b $FISH/PANY.txt -r $FISH_REGION -doCounts 1 -dumpCounts 4 -doDepth 1 \
            -maxDepth 20 -doQsDist 1 -trim5 2 -trim3 5 -out fish
        for n in 1 2 3; do angsfs angsd -b $IN/bams.txt -r chrX -doCounts 1 -dumpCounts $n \
            -setMinDepthInd 2 -setMaxDepthInd 6 -out counts$n || exit; done
    """),
    "angsd-likelihoods": Case("""
        angsfs angsd -vcf-pl $IN/pileup.bcf -anc $FASTA -doSaf 1 -doMajorMinor 1 -doMaf 1 -out vcf
        angsfs angsd -glf $IN/ten.glf.gz -nInd 8 -fai $FASTA.fai -doMajorMinor 1 -doMaf 1 -out ten
        angsfs angsd -glf3 $IN/triple.glf.gz -nInd 8 -fai $FASTA.fai -doMajorMinor 1 -doMaf 1 \
            -out triple
        angsfs angsd -glf10_text $IN/text.glf.gz -nInd 8 -fai $FASTA.fai -anc $FASTA -doSaf 1 \
            -out text
    """),
    "realSFS-fit": Case("""
        angsfs realSFS $ANGSD/PANY.gl2.saf.idx
        angsfs realSFS $IN/all.safz -fold 1 -r chr1 -P 1
        angsfs realSFS $IN/all.safz -m 0 -tole 1 -maxIter 200 -sfs $IN/all.realsfs
        angsfs realSFS $IN/all.safz -seed 4 -sites $IN/chosen.sites
        angsfs realSFS $IN/all.safz -estimator smooth
        angsfs realSFS $PAIR -fold 1
    """),
    "realSFS-resampling": Case("""
        angsfs realSFS $IN/all.safz -bootstrap 3 -seed 2
        angsfs realSFS $PAIR -bootstrap 3 -resample_chr 1 -seed 2
        angsfs realSFS $IN/all.safz -bootstrap 2 -seed 5 -estimator smooth -fold 1
        angsfs realSFS $IN/all.safz -nSites 15000
        angsfs realSFS $PAIR -nSites 25000
    """),
    "realSFS-print-cat": Case("""
        angsfs realSFS print $WINSFS/D.banded.saf.idx
        angsfs realSFS print $PAIR -r chr2:100-900
        angsfs realSFS cat $IN/shard1.safz $IN/shard2.safz -outnames joined
    """),
    "realSFS-fst": Case("""
        angsfs realSFS fst index $PAIR -sfs $IN/joint.sfs -whichFst 1 -fstout pair
        angsfs realSFS fst index $PAIR -sfs $IN/joint.sfs -fold 1 -r chr1 -fstout folded
        angsfs realSFS fst print pair.fst.idx
        angsfs realSFS fst stats folded.fst.idx
        angsfs realSFS fst stats2 pair.fst.idx -win 4000 -step 2000
        angsfs realSFS $IN/three.[ab].saf.idx > ab.sfs
        angsfs realSFS $IN/three.[ac].saf.idx > ac.sfs
        angsfs realSFS $IN/three.[bc].saf.idx > bc.sfs
        angsfs realSFS fst index $IN/three.[abc].saf.idx -sfs ab.sfs -sfs ac.sfs -sfs bc.sfs \
            -fstout three
        angsfs realSFS fst stats three.fst.idx
        angsfs realSFS fst stats2 three.fst.idx -win 4000 -step 4000 -type 2
    """),
    "thetaStat": Case("""
        angsfs realSFS saf2theta $IN/all.safz -sfs $IN/all.realsfs -outname all
        angsfs realSFS saf2theta $IN/all.safz -sfs $IN/all.realsfs -fold 1 -outname folded
        angsfs thetaStat print all.thetas.idx -r chrX
        angsfs thetaStat do_stat all.thetas.idx
        angsfs thetaStat do_stat all.thetas.idx -win 4000 -step 1000 -outnames windows
        angsfs thetaStat do_stat folded.thetas.idx -win 3000 -step 3000 -type 1 -r chr1
    """),
    "python-arrays": Case('python "$BENCH/release_library.py" arrays $IN'),
    "python-reads": Case('python "$BENCH/release_library.py" reads $IN'),
    "downstream": Case('python "$BENCH/release_library.py" downstream $IN'),
    "not-converged": Case(
        """
        angsfs sfs $IN/all.safz --max-passes 2 -o smooth.sfs --report report.json
        angsfs sfs $IN/all.safz --max-passes 3 --estimator ml --format tsv
        angsfs realSFS $PAIR -m 0 -maxIter 1
        """,
        status=3,
    ),
    "bad-usage": Case(
        """
        angsfs nonsense
        angsfs sfs
        angsfs sfs $SIM --no-such-flag
        angsfs sfs $SIM --min-mapq 300
        angsfs sfs $SIM --memory lots
        angsfs sfs $SIM --shard 3/2
        angsfs sfs $SIM --baq on
        angsfs sfs $SIM --subsample 2
        angsfs sfs $SIM --inbreeding 3
        angsfs sfs $SIM --min-depth 9 --max-depth 3
        angsfs sfs $SIM --population north
        angsfs sfs $SIM --ploidy $IN/ploidy.txt
        angsfs sfs $SIM --ignore-aa
        angsfs sfs $SIM --estimator smooth --optimizer em
        angsfs sfs $SIM --bootstrap -1
        angsfs sfs $SIM -o same --report same
        angsfs sfs $IN/all.safz --min-mapq 30
        angsfs sfs $IN/pileup.bcf --trim 2
        angsfs saf $SIM
        angsfs saf $SIM -o out.txt
        angsfs saf $SIM --resume -o out.saf.idx
        angsfs merge -o out.safz
        angsfs call $SIM -o out.unknown
        angsfs call $SIM --threshold 2
        angsfs stats $IN/all.safz --step 100
        angsfs stats $IN/all.safz --window 1k --per contig
        angsfs stats $SIM --heterozygosity --window 1k
        angsfs recalibrate $BAMS -o out.recal
        angsfs view $IN/all.sfs --info
        angsfs view $IN/all.safz --project 4
        angsfs simulate -o out --depth -1
        angsfs angsd -b $IN/bams.txt -doPlink 2
        angsfs angsd -b $IN/bams.txt -GL 2 -doSaf 1
        angsfs realSFS $IN/all.safz -fold 7
        angsfs realSFS fst index $PAIR -fstout out
        angsfs thetaStat nonsense
        """,
        status=2,
    ),
    "bad-input": Case(
        """
        angsfs sfs absent.bam
        angsfs sfs $IN/garbage.txt
        angsfs sfs $IN/empty.txt
        angsfs sfs $IN/cut.bam -o out.sfs --report out.json
        angsfs sfs $IN/unsorted.bam
        angsfs sfs $IN/cut.safz
        angsfs sfs $IN/sample1.cram
        angsfs sfs $BAMS --ancestral $FISH/outgroup.fa
        angsfs sfs $SIM --region chr9
        angsfs sfs $SIM --samples sample1,nobody
        angsfs sfs $SIM --populations $IN/garbage.txt
        angsfs sfs $SIM --ploidy $IN/garbage.txt
        angsfs sfs $SIM --mask $IN/garbage.txt
        angsfs sfs $SIM --min-depth 9000
        angsfs sfs $SIM --recalibration $IN/cut.recal
        angsfs sfs $PANY --recalibration $IN/errors.recal
        angsfs sfs $IN/all.safz -o absent/out.sfs
        angsfs sfs $IN/all.safz $ANGSD/PANY.gl2.saf.idx
        angsfs saf $IN/cut.vcf.gz -o out.safz
        angsfs merge $IN/shard1.safz -o out.safz
        angsfs merge $IN/shard1.safz $IN/shard1.safz $IN/shard2.safz -o out.safz
        angsfs merge $PAIR -o out.safz
        angsfs call $SIM --sfs $IN/joint.sfs -o out.vcf
        angsfs stats $IN/pop.north.safz --sfs $IN/all.sfs
        angsfs recalibrate $IN/cut.bam --reference $FASTA -o out.recal
        angsfs view $IN/garbage.txt
        angsfs angsd -i $IN/cut.bam -anc $FASTA -GL 2 -doSaf 1
        angsfs realSFS absent.saf.idx
        angsfs realSFS cat $IN/shard2.safz $IN/shard1.safz -outnames out
        angsfs realSFS fst stats $IN/garbage.txt
        angsfs thetaStat print $IN/garbage.txt
        """,
        status=1,
    ),
}
