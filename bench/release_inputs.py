"""Makes the inputs of the cases in release_cases.py.

The simulated cohort has eight samples, with reads on the contigs chr1, chr2 and chrX.
"""

from collections.abc import Callable
from pathlib import Path

import pysam
from measure import SHARED

CONTIGS = {"chr1": 20_000, "chr2": 12_000, "chrX": 8_000}
SAMPLES = [f"sample{number}" for number in range(1, 9)]
FISH_CONTIG = "Mme_chr24:2558528-4558528"

# Secondary, failing QC, duplicate, supplementary, and paired but not properly.
FILTERED_FLAGS = (0x100, 0x200, 0x400, 0x800, 0x1)

# The cases use these as shell variables. They run two folders away from the inputs.
IN = "../../inputs"
FISH = f"{IN}/shared/silverside"
VARIABLES = {
    "IN": IN,
    "FASTA": f"{IN}/genome.fa",
    "BAMS": f"--bam-list {IN}/bams.txt",
    "SIM": f"--bam-list {IN}/bams.txt --ancestral {IN}/genome.fa",
    "POPULATIONS": f"--populations {IN}/populations.txt",
    "PAIR": f"{IN}/pop.north.safz {IN}/pop.south.safz",
    "FISH": FISH,
    "FISH_FASTAS": f"--ancestral {FISH}/outgroup.fa --reference {FISH}/ref.fa",
    "FISH_REGION": f"{FISH_CONTIG}:400001-420000",
    "PANY": f"--bam-list {FISH}/PANY.txt --ancestral {FISH}/outgroup.fa"
    f" --reference {FISH}/ref.fa --region {FISH_CONTIG}:400001-420000",
    "ANGSD": f"{IN}/shared/angsd/region",
    "WINSFS": f"{IN}/shared/winsfs",
}

TABLES = {
    "bams.txt": [f"{sample}.bam" for sample in SAMPLES],
    "crams.txt": [f"{sample}.cram" for sample in SAMPLES],
    "populations.txt": [f"{sample} north" for sample in SAMPLES[:4]]
    + [f"{sample} south" for sample in SAMPLES[4:]],
    "three.txt": [f"{sample} {name}" for sample, name in zip(SAMPLES, "aaabbbcc", strict=True)],
    "samples.txt": ["sample2", "sample5", "sample7"],
    "ploidy.txt": ["chrX sample1 1", "chrX sample2 1", "chrX sample5 1", "chrX sample8 0"],
    "inbreeding.txt": [f"{sample} 0.{number}" for number, sample in enumerate(SAMPLES)],
    "indF.txt": [f"0.{number}" for number in range(len(SAMPLES))],
    "genes.bed": ["chr1\t100\t6000\tcoding", "chr1\t5000\t15000\tintron", "chr2\t0\t7000\tcoding"],
    "mask.bed": ["chr1\t2000\t3000", "chrX\t0\t500"],
    "regions.txt": ["chr1:1001-9000", "chr2"],
    "chosen.sites": [f"chr1\t{position}" for position in range(5, 20_000, 7)],
    "alleles.sites": [f"chr1\t{position}\tA\tC" for position in range(5, 20_000, 7)],
    "garbage.txt": ["this is not", "an input of any kind"],
    "empty.txt": [],
}

# Files that the release wrote, which both versions then read; and the same reads in other forms.
DERIVED = f"""
for bam in sample?.bam; do
    samtools view --write-index -C -T genome.fa -o ${{bam%.bam}}.cram $bam
done
samtools view -h -o sample1.sam sample1.bam
samtools merge --write-index -o merged.bam sample[123].bam
samtools sort -n -o unsorted.bam sample1.bam
bcftools mpileup -B -a AD,DP -f genome.fa -b bams.txt -Ob -o pileup.bcf
bcftools index pileup.bcf
bcftools view -Oz -o pileup.vcf.gz pileup.bcf
bcftools call -mv pileup.bcf | bcftools filter -s poor -e 'QUAL<50' -o called.vcf
bcftools call -m -g 2 pileup.bcf -o blocks.g.vcf

reads="--bam-list bams.txt --ancestral genome.fa"
angsfs saf $reads -o all.safz
angsfs saf $reads --populations populations.txt -o pop.safz
angsfs saf $reads --populations three.txt -o three.saf.idx
angsfs saf $reads --shard 1/2 -o shard1.safz
angsfs saf $reads --shard 2/2 -o shard2.safz
angsfs sfs all.safz -o all.sfs
angsfs sfs pop.north.safz pop.south.safz -o joint.sfs
angsfs view all.sfs --format realsfs -o all.realsfs
angsfs call $reads --reference genome.fa -o snps.vcf.gz -o snps.tsv -o snps.beagle.gz
angsfs recalibrate --bam-list bams.txt --reference genome.fa -o errors.recal
angsfs angsd -b bams.txt -GL 2 -doGlf 1 -doMajorMinor 1 -doMaf 1 -r chr2 -out ten
angsfs angsd -b bams.txt -GL 2 -doGlf 3 -doMajorMinor 1 -r chr2 -out triple
angsfs angsd -b bams.txt -GL 2 -doGlf 4 -r chr2 -out text

head -c 9000 sample1.bam > cut.bam
head -c 9000 all.safz > cut.safz
head -c 9000 pileup.vcf.gz > cut.vcf.gz
head -c 900 errors.recal > cut.recal
ln -s '{SHARED}' shared
"""


def make_inputs(folder: Path, run_script: Callable[[str], None]) -> None:
    """`run_script` runs shell lines in the folder, with the release as `angsfs`."""
    for seed, (contig, length) in enumerate(CONTIGS.items(), start=1):
        size = f"--individuals {len(SAMPLES)} --sites {length} --depth 4"
        run_script(f"angsfs simulate -o {contig} {size} --overstated-by 5 --seed {seed}")
    join_fastas(folder)
    for sample in SAMPLES:
        join_reads(folder, sample)
    for name, lines in TABLES.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines))
    run_script(DERIVED)


def join_fastas(folder: Path) -> None:
    with open(folder / "genome.fa", "w") as genome:
        for contig in CONTIGS:
            bases = (folder / contig / "ancestral.fa").read_text().partition("\n")[2]
            genome.write(f">{contig}\n{bases}")
    pysam.faidx(str(folder / "genome.fa"))


def join_reads(folder: Path, sample: str) -> None:
    """Joins a sample's contigs in one file, and marks a few reads for each filter to drop."""
    header = {
        "HD": {"VN": "1.6", "SO": "coordinate"},
        "SQ": [{"SN": contig, "LN": length} for contig, length in CONTIGS.items()],
        "RG": [{"ID": sample, "SM": sample}],
    }
    path = str(folder / f"{sample}.bam")
    with pysam.AlignmentFile(path, "wb", header=header) as joined:
        for contig in CONTIGS:
            with pysam.AlignmentFile(str(folder / contig / f"{sample}.bam")) as reads:
                for number, simulated in enumerate(reads):
                    fields = simulated.to_dict() | {"ref_name": contig}
                    read = pysam.AlignedSegment.from_dict(fields, joined.header)
                    read.set_tag("RG", sample)
                    turn = number % 50
                    if turn < len(FILTERED_FLAGS):
                        read.flag |= FILTERED_FLAGS[turn]
                    elif turn == len(FILTERED_FLAGS):
                        read.mapping_quality = 10
                    elif turn == len(FILTERED_FLAGS) + 1:
                        read.set_tag("X0", 2)  # two best hits, for ANGSD's -uniqueOnly
                    joined.write(read)
    pysam.index(path)
