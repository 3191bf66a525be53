// Gives each distinct unordered genotype of one marker a code.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace krux::vcf {

using Code = int16_t;
using Genotype = std::vector<int>;  // Allele indices, in increasing order.

constexpr Code kMissing = -1;
constexpr size_t kMaxGroups = 4096;
constexpr size_t kMaxPloidy = 64;

// 0/0, 0/1 and 1/1 always have these first codes, so that an ordinary marker needs no table.
constexpr size_t kOrdinaryGroups = 3;

class Groups {
public:
    Groups() { reset(2); }

    // Starts a marker with that many alleles.
    void reset(int alleles);

    // Starts a marker whose codes are copy numbers.
    void reset_to_copy_numbers();

    size_t size() const { return are_copy_numbers_ ? kMaxGroups : genotypes_.size(); }

    bool are_ordinary() const { return alleles_ <= 2 && size() == kOrdinaryGroups; }

    // A haploid call has the code of the homozygote.
    Code code(const Genotype& genotype) {
        const bool is_ordinary = genotype.size() <= 2 && genotype.back() <= 1;
        return is_ordinary ? static_cast<Code>(genotype.front() + genotype.back()) : other_code(genotype);
    }

    // The codes of the genotypes that a list of `count` probabilities stands for. The count tells the ploidy.
    const std::vector<Code>& listed(size_t count);

    // The same for a list that covers only some alleles. It holds until the next call.
    const std::vector<Code>& listed(size_t count, const std::vector<int>& alleles);

    // The ALT alleles of a group, scaled to two copies, or its copy number.
    double dosage(Code code) const {
        return static_cast<size_t>(code) < kOrdinaryGroups || are_copy_numbers_ ? code : other_dosage(code);
    }

    std::string name(Code code) const;

    // The ordinary codes, then the others that are `used`, by ploidy and in the order of VCF's lists.
    std::vector<Code> in_order(const std::vector<bool>& used) const;

private:
    struct VcfOrder {
        bool operator()(const Genotype& a, const Genotype& b) const;
    };

    Code other_code(const Genotype& genotype);
    double other_dosage(Code code) const;
    void list(size_t count, const std::vector<int>& alleles, std::vector<Code>& codes);

    int alleles_ = 0;
    bool are_copy_numbers_ = false;
    std::vector<Genotype> genotypes_{{0, 0}, {0, 1}, {1, 1}};
    std::map<Genotype, Code, VcfOrder> other_codes_;
    std::map<size_t, std::vector<Code>> lists_;
    std::vector<Code> local_list_;
};

}  // namespace krux::vcf
