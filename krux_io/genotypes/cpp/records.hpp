// Splits a block of whole VCF lines into records, without looking at their samples.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace krux::vcf {

// Something wrong with the text. The decoder adds the place as the fault passes through it.
struct Fault : std::runtime_error {
    using std::runtime_error::runtime_error;
    size_t offset = 0;    // Of the line in its block.
    int64_t sample = -1;  // Or -1 if the fault is not one sample's.
};

// Views into the block, which must outlive them.
struct Record {
    size_t offset;
    int64_t pos;
    int alleles;  // REF and the ALT alleles.
    std::string_view chrom, id, ref, alt, filter, info, format, samples;
};

// Strings laid out as Arrow lays them out.
struct StringColumn {
    std::vector<int32_t> offsets{0};
    std::vector<uint8_t> bytes;

    void append(std::string_view text);
};

struct Variants {
    StringColumn id, chrom, ref, alt;
    std::vector<int64_t> pos;
};

std::vector<Record> split_records(std::string_view block);

// A variant with no ID is named chrom:pos:ref:alt.
Variants list_variants(const std::vector<Record>& records);

StringColumn list_column(const std::vector<Record>& records, std::string_view Record::*column);

}  // namespace krux::vcf
