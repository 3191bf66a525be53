// Reads one record at a time, for all samples of the file.
#pragma once

#include <limits>
#include <string_view>
#include <vector>

#include "samples.hpp"

namespace krux::vcf {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

Fault wrong_sample_count(const Record& record, size_t expected);

class RecordReader {
public:
    struct Chance {
        Code code;
        double probability;
    };

    struct Range {
        size_t first, stop;
        bool empty() const { return first == stop; }
    };

    explicit RecordReader(const Request& request);

    void read(const Record& record);

    Groups groups;
    std::vector<Code> calls;
    std::vector<double> dosages;
    std::vector<Chance> chances;
    std::vector<Range> chances_of;  // For each sample. One with no chances is missing.
    Remarks remarks;                // On all records so far.

private:
    enum class Scale { Empty, Plain, Log10 };

    template <typename Visit>
    void for_each_cell(Visit visit);

    void read_field(Field field);
    void mask_poor_calls();
    void set_certain(size_t sample, Code code);
    void take_calls_as_certain(bool for_dosages_too);
    void fall_back_on_call(size_t sample, std::string_view cell);

    void read_calls();
    Code call_of(std::string_view cell);
    Code parse_call(std::string_view text, bool is_local);
    int parse_allele(std::string_view text, size_t& at, bool is_local) const;
    Fault unknown_allele(std::string_view text, bool is_local) const;
    void parse_local_alleles(std::string_view cell);

    bool read_copy_numbers();
    void read_in_place_of_copy_numbers();
    bool has_genotype(size_t sample) const;
    void consider_copy_numbers();

    bool parse_values(std::string_view text, Field field);

    void read_dosages(Field field);
    std::string_view call_text(std::string_view cell) const;
    size_t ploidy_of(std::string_view cell);
    size_t find_ploidy_of_dot();
    double total_dosage(std::string_view text) const;
    bool read_haploid_dosages(size_t sample, std::string_view cell);
    void store_dosage(size_t sample, double total, size_t ploidy);
    Code nearest_call(size_t ploidy);

    void read_probabilities(Field field);
    bool may_have_reads(std::string_view cell) const;
    int support_for_call(std::string_view cell, const std::vector<Code>& codes, Scale scale);
    void store_probabilities(size_t sample, const std::vector<Code>& codes, Scale scale);
    Scale find_scale(Field field, std::string_view text);
    Scale find_gp_scale(std::string_view text);
    Code most_probable(const std::vector<Code>& codes) const;

    const Request& request_;
    const Record* record_ = nullptr;
    Format format_;
    Genotype genotype_;
    std::vector<int> local_alleles_;
    std::vector<uint32_t> words_;
    std::vector<double> values_;
    size_t ploidy_of_dot_ = 0;  // In this record, once it is needed.
    bool saw_phred_gp_ = false, saw_plain_gp_ = false;
};

}  // namespace krux::vcf
