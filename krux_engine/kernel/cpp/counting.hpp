// How many pairs of each window are tests, without computing them.

// A pair fails to be a test only if one side's gaps cover all that varies on the other.
struct Exposure {
    int absent;   // The trait's samples with no value.
    int unusual;  // Those with another value than its commonest.

    bool endangers(const MarkerSummary& marker) const {
        return marker.minor > 0 && (absent >= marker.minor || marker.missing >= unusual);
    }
};

inline Exposure exposure_of(const Ranks& ranks, int trait) {
    const TraitSummary& summary = ranks.summary(trait);
    return {ranks.samples() - summary.present, summary.present - summary.largest_tie};
}

inline std::vector<int64_t> count_rank_tests(const Ranks& ranks, const Markers& markers,
                                             const std::vector<Window>& windows) {
    Exposure worst{0, INT32_MAX};
    for (const Window& window : windows) {
        const Exposure exposure = exposure_of(ranks, window.trait);
        if (exposure.unusual == 0) continue;
        worst = {std::max(worst.absent, exposure.absent), std::min(worst.unusual, exposure.unusual)};
    }
    std::vector<int> varying_before(markers.count() + 1), suspects;
    for (int marker = 0; marker < markers.count(); ++marker) {
        varying_before[marker + 1] = varying_before[marker] + (markers.summary(marker).minor > 0);
        if (worst.endangers(markers.summary(marker))) suspects.push_back(marker);
    }
    Trait trait(ranks);
    Groups groups(markers);
    std::vector<int64_t> counts(windows.size());
    for (size_t index = 0; index < windows.size(); ++index) {
        const Window& window = windows[index];
        const Exposure exposure = exposure_of(ranks, window.trait);
        if (exposure.unusual == 0) continue;
        trait.select(window.trait);
        counts[index] = varying_before[window.stop] - varying_before[window.first];
        auto suspect = std::lower_bound(suspects.begin(), suspects.end(), window.first);
        for (; suspect != suspects.end() && *suspect < window.stop; ++suspect) {
            counts[index] -=
                exposure.endangers(markers.summary(*suspect)) && !groups.is_test(trait, *suspect);
        }
    }
    return counts;
}
