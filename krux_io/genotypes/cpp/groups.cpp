#include "groups.hpp"

#include <algorithm>
#include <numeric>

#include "records.hpp"

namespace krux::vcf {
namespace {

// Steps to the next genotype in the order of VCF's lists: 0/0, 0/1, 1/1, 0/2 and so on.
bool advance(Genotype& genotype, int alleles) {
    for (size_t at = 0; at < genotype.size(); ++at) {
        const int highest = at + 1 < genotype.size() ? genotype[at + 1] : alleles - 1;
        if (genotype[at] < highest) {
            ++genotype[at];
            std::fill_n(genotype.begin(), at, 0);
            return true;
        }
    }
    return false;
}

// The ploidy at which so many alleles make `count` genotypes.
size_t find_ploidy(size_t count, size_t alleles) {
    size_t genotypes = 1;
    for (size_t ploidy = 1; ploidy <= kMaxPloidy && genotypes <= count; ++ploidy) {
        genotypes = genotypes * (alleles + ploidy - 1) / ploidy;
        if (genotypes == count) return ploidy;
    }
    const std::string found =
        count == 1 ? "there is 1 value" : "there are " + std::to_string(count) + " values";
    if (alleles == 1) throw Fault(found + ", but a sample with no ALT allele needs 1");
    throw Fault(found + ", but " + std::to_string(alleles) + " alleles need " +
                std::to_string(alleles * (alleles + 1) / 2) + " in a diploid");
}

}  // namespace

bool Groups::VcfOrder::operator()(const Genotype& a, const Genotype& b) const {
    if (a.size() != b.size()) return a.size() < b.size();
    return std::lexicographical_compare(a.rbegin(), a.rend(), b.rbegin(), b.rend());
}

void Groups::reset(int alleles) {
    alleles_ = alleles;
    are_copy_numbers_ = false;
    genotypes_.resize(kOrdinaryGroups);
    other_codes_.clear();
    lists_.clear();
}

void Groups::reset_to_copy_numbers() {
    reset(2);
    are_copy_numbers_ = true;
}

Code Groups::other_code(const Genotype& genotype) {
    if (genotype.size() == 1) return code({genotype.front(), genotype.front()});
    const auto [entry, is_new] = other_codes_.try_emplace(genotype, static_cast<Code>(size()));
    if (is_new) {
        if (size() == kMaxGroups) {
            throw Fault("the marker has more than " + std::to_string(kMaxGroups) +
                        " distinct genotypes, which is the limit");
        }
        genotypes_.push_back(genotype);
    }
    return entry->second;
}

const std::vector<Code>& Groups::listed(size_t count) {
    if (const auto known = lists_.find(count); known != lists_.end()) return known->second;
    // Some tools list three values even where ALT is ".".
    std::vector<int> alleles(alleles_ == 1 && count > 1 ? 2 : alleles_);
    std::iota(alleles.begin(), alleles.end(), 0);
    list(count, alleles, lists_[count]);
    return lists_[count];
}

const std::vector<Code>& Groups::listed(size_t count, const std::vector<int>& alleles) {
    list(count, alleles, local_list_);
    return local_list_;
}

void Groups::list(size_t count, const std::vector<int>& alleles, std::vector<Code>& codes) {
    Genotype indices(find_ploidy(count, alleles.size()), 0), genotype(indices.size());
    codes.clear();
    do {
        std::transform(indices.begin(), indices.end(), genotype.begin(), [&](int at) { return alleles[at]; });
        std::sort(genotype.begin(), genotype.end());
        codes.push_back(code(genotype));
    } while (advance(indices, static_cast<int>(alleles.size())));
}

double Groups::other_dosage(Code code) const {
    const Genotype& genotype = genotypes_[code];
    const auto alts = genotype.size() - std::count(genotype.begin(), genotype.end(), 0);
    return 2.0 * static_cast<double>(alts) / static_cast<double>(genotype.size());
}

std::string Groups::name(Code code) const {
    if (are_copy_numbers_) return "CN" + std::to_string(code);
    std::string name;
    for (const int allele : genotypes_[code])
        name.append(name.empty() ? "" : "/").append(std::to_string(allele));
    return name;
}

std::vector<Code> Groups::in_order(const std::vector<bool>& used) const {
    std::vector<Code> codes{0, 1, 2};
    for (size_t copies = kOrdinaryGroups; are_copy_numbers_ && copies < size(); ++copies) {
        if (used[copies]) codes.push_back(static_cast<Code>(copies));
    }
    for (const auto& [genotype, code] : other_codes_) {
        if (used[code]) codes.push_back(code);
    }
    return codes;
}

}  // namespace krux::vcf
