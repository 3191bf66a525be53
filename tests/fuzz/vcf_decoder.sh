#!/bin/bash
# Fuzzes the native VCF decoder under AddressSanitizer and UBSan, on one core.
#
#     tests/fuzz/vcf_decoder.sh [SECONDS [FOLDER]]
#
# It needs clang and libFuzzer (in Debian: clang, libclang-rt-dev). The corpus and any crashing input stay in FOLDER.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
source=$here/../../krux_io/genotypes/cpp
seconds=${1:-600}
folder=${2:-$(mktemp -d)}
mkdir -p "$folder/corpus"
cd "$folder"

clang++ -std=c++17 -g -O2 -fsanitize=fuzzer,address,undefined,float-cast-overflow -fno-sanitize-recover=all \
    -D_GLIBCXX_ASSERTIONS -I"$source" "$here/vcf_decoder.cpp" "$source"/{groups,record_reader,records,samples}.cpp -o vcf_decoder

# Each seed has three samples, and is written once for each field, with dosages and probabilities requested.
seeds=(
    'C\t.\t.\t.\tGT\t0/1\t1|1\t./.'
    'C,<DEL>\t.\t.\tx\tGT:DS\t|0|2:0,1\t1:0.9,0\t0/1/2:1e0,.5'
    'C\t.\t.\t.\tGT:DS:GP\t0|1:1.1:0,0.9,0.1\t0:0.2:0.8,0.2\t.'
    'C,G\t.\t.\t.\tPL:GP\t0,3,30,9,9,255:0,30,40,50,60,70\t.,.\t0,0,0'
    'C\t.\t.\t.\tGL\t-0.1,-2,-inf\tnan,-1,-1\t-1,-2,-3,-4,-5'
    'C,G,T\t.\tq10\tR2=1\tLGT:LAA:LPL:DP:GQ\t0/1:3:9,0,9:7:30\t0/0:.:0:0:0\t1/2:3,1:9,9,9,9,0,9:1:9'
    'C,G\t.\t.\t.\tLGT:LA:LGP\t1:0,2:0,1\t0/0:0\t./.'
    'C\t.\t.\t.\tGT:DS:HDS\t0|1:1:0.1,0.9\t0/1:0.8\t1:.:1'
    'C,G\t.\t.\t.\tGT:LAA:LPL:AD\t0/2:2:40,0,40\t0/0:1:40,0,9\t0/0:.:.:0,0'
    'C\t.\t.\t.\tGT:DS\t.:0.8\t1\t./.:1.2'
    '<CNV>\t.\t.\tEND=99\tGT:CN:GQ\t./.:0:3\t./.:2.5:40\t.:17'
)
for seed in "${!seeds[@]}"; do
    for request in 62 66 6a 6e 72 76 7a; do
        printf "\\x${request}\\x$((seed % 3))$((seed % 2))1\\t10\\t.\\tA\\t%b\\n" "${seeds[seed]}" > "corpus/seed-$seed-$request"
    done
done

./vcf_decoder corpus -max_total_time="$seconds" -max_len=1024 -timeout=10 -rss_limit_mb=1024 -print_final_stats=1
