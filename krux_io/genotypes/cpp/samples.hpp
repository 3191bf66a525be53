// Decodes the sample columns of VCF records into group codes, dosages and probabilities.
#pragma once

#include <string>
#include <vector>

#include "format.hpp"
#include "groups.hpp"
#include "records.hpp"

namespace krux::vcf {

// Every marker of a block is padded to the widest one's probabilities, so these have a lower limit.
constexpr size_t kMaxProbabilityGroups = 128;

struct Request {
    size_t file_samples;
    std::vector<size_t> samples;  // The columns to deliver, in order.
    Field field;
    bool dosages;
    bool probabilities;
    double min_depth = 0;         // A sample with a lower DP is missing.
    double min_quality = 0;       // And so is one with a lower GQ.
    bool wants_local = false;     // Read the field's local form too, even beside GT.
    bool dot_is_haploid = false;  // The file's writer is known to give a missing call its ploidy.
};

// What was met that the user should hear of.
struct Remarks {
    bool phred_gp = false;
    bool record_without_field = false;
    bool sample_without_field = false;  // And with a call in GT.
    bool copy_numbers_for_calls = false;
    bool copy_number_without_call = false;
    bool dot_as_haploid = false;  // A GT of "." beside a dosage, where the record had to tell the ploidy.
    bool dot_as_diploid = false;
    bool record_without_depth = false;  // For any sample, though there is a limit on it.
    bool record_without_quality = false;
};

// The groups of a marker that has copy numbers, or more alleles or other ploidies than an ordinary one.
struct GroupTable {
    size_t row;
    std::string names;
    std::vector<double> dosages;
};

struct Genotypes {
    std::vector<Code> calls;            // Markers × samples.
    std::vector<double> dosages;        // Markers × samples, on request.
    std::vector<double> probabilities;  // Markers × samples × groups, on request.
    size_t groups = kOrdinaryGroups;    // The most that a marker has.
    std::vector<GroupTable> tables;
    Remarks remarks;
};

// Throws Fault for bad text.
Genotypes decode_samples(const std::vector<const Record*>& records, const Request& request);

}  // namespace krux::vcf
