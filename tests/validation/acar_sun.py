"""Repeat the simulations of Acar and Sun: their Tables 3 and 4, and the power comparison of their Figure 1.

The paper draws one set of genotype probabilities for each setting. This draws several, so that the spread
between them shows how far one draw can lie from the mean. The tables are printed as Markdown.
"""

import argparse

import numpy as np

from krux_engine import associate

SAMPLES, ALPHA, EFFECT = 1000, 0.01, 0.25
FREQUENCIES, CERTAINTIES = (0.2, 0.1), (1, 0.9, 0.8, 0.7)

# The paper's name for each test, then ours, and whether it gets the probabilities or the best guess.
TESTS = {
    "BG-LM": ("linear", False),
    "BG-ANOVA": ("anova", False),
    "BG-KW": ("kw", False),
    "Dosage": ("linear", True),
    "GKW": ("gkw", True),
}

# Certainties × (all, G = 0, G = 1, G = 2).
PAPER_TABLE_3 = [[1, 1, 1, 1], [0.93, 0.92, 0.96, 0.91], [0.83, 0.82, 0.85, 0.86], [0.74, 0.74, 0.74, 0.80]]

# Tests × (frequencies × certainties), in 10,000 experiments.
PAPER_TABLE_4 = [
    [109, 108, 90, 96, 93, 91, 95, 105],
    [98, 106, 109, 94, 83, 89, 103, 102],
    [94, 91, 100, 97, 75, 96, 98, 94],
    [109, 105, 91, 99, 93, 92, 95, 95],
    [94, 87, 91, 88, 75, 88, 92, 95],
]


def draw_genotypes(rng, frequency, samples=SAMPLES):
    """The true genotypes, and certainties × samples × 3 of Dirichlet probabilities."""
    truth = rng.binomial(2, frequency, samples)
    correct = truth[:, None] == np.arange(3)
    weights = np.array([rng.gamma(np.where(correct, a, (1 - a) / 2)) for a in CERTAINTIES])
    return truth, weights / weights.sum(axis=2, keepdims=True)


def pvalues(responses, probabilities):
    """Tests × responses × markers."""
    guesses = probabilities.argmax(axis=2)
    return np.array(
        [
            associate(responses, probabilities if soft else guesses, test=t).pvalue
            for t, soft in TESTS.values()
        ]
    )


def correct_guesses(truth, probabilities):
    correct = probabilities.argmax(axis=2) == truth
    return np.array([correct.mean(axis=1), *(correct[:, truth == g].mean(axis=1) for g in range(3))]).T


def experiment(rng, frequency, draws, nulls, alternatives):
    """For each draw: the share of correct guesses, and tests × certainties of type 1 error and of power."""
    drawn = [draw_genotypes(rng, frequency) for _ in range(draws)]
    every_null = pvalues(rng.normal(2, 1, (nulls, SAMPLES)), np.vstack([each for _, each in drawn]))
    errors, powers = [], []
    for (truth, probabilities), null in zip(drawn, np.split(every_null, draws, axis=2), strict=True):
        real = pvalues(rng.normal(2 + EFFECT * (truth - 1), 1, (alternatives, SAMPLES)), probabilities)
        errors.append((null <= ALPHA).mean(axis=1))
        # As in the paper, power is taken at the threshold where the test's own type 1 error is α.
        powers.append((real <= np.quantile(null, ALPHA, axis=1, keepdims=True)).mean(axis=1))
    return np.array([correct_guesses(*each) for each in drawn]), np.array(errors), np.array(powers)


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in header, ["---"] * len(header), *rows:
        print("|", " | ".join(map(str, row)), "|")


def spread(draws, digits):
    """The mean of the draws, and the standard deviation of one."""
    return f"{draws.mean():.{digits}f} ± {draws.std(ddof=1):.{digits}f}"


def print_tables(found):
    correct = found[FREQUENCIES[0]][0]
    rows = [
        [a, *(f"{spread(correct[:, i, j], 3)} ({paper:.2f})" for j, paper in enumerate(PAPER_TABLE_3[i]))]
        for i, a in enumerate(CERTAINTIES)
    ]
    print_table("Table 3: mean ± SD of one draw (paper)", ["a", "All", "G = 0", "G = 1", "G = 2"], rows)
    header = ["MAF", "Test", *(f"a = {a}" for a in CERTAINTIES)]
    paper = np.reshape(PAPER_TABLE_4, (len(TESTS), len(FREQUENCIES), -1)) / 100
    errors, powers = [], []
    for f, frequency in enumerate(FREQUENCIES):
        _, error, power = found[frequency]
        for t, name in enumerate(TESTS):
            ours = 100 * error[:, t].mean(axis=0)
            errors.append(
                [frequency, name, *(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, paper[t, f], strict=True))]
            )
            powers.append([frequency, name, *(spread(100 * each, 1) for each in power[:, t].T)])
    print_table("Table 4: type 1 error in % (paper)", header, errors)
    print_table("Power in %: mean ± SD of one draw", header, powers)
    ratios = [
        [frequency, name, *(f"{each.mean():.2f} ({each.min():.2f}–{each.max():.2f})" for each in ratio.T)]
        for frequency in FREQUENCIES
        for name, ratio in relative_powers(found[frequency][2]).items()
    ]
    print_table("Figure 1: power over that of GKW, mean (range of the draws)", header, ratios)


def relative_powers(power):
    """For each other test, draws × certainties."""
    return {name: power[:, t] / power[:, -1] for t, name in enumerate(list(TESTS)[:-1])}


def draw_figure(found, out):
    from krux_engine.plots import style

    figure = style.new_figure(style.WIDE)
    uncertainty = 100 * (1 - np.array(CERTAINTIES))
    colours = style.SKY, style.ORANGE, style.GREEN, style.RED
    for ax, frequency in zip(figure.subplots(1, 2, sharey=True), FREQUENCIES, strict=True):
        style.styled_axes(ax).axhline(1, color=style.GREY, linewidth=1)
        for place, (name, ratio) in enumerate(relative_powers(found[frequency][2]).items()):
            points = uncertainty + 0.4 * (place - 1.5), ratio.mean(axis=0), ratio.std(axis=0, ddof=1)
            ax.errorbar(*points, color=colours[place], marker="os^D"[place], markersize=4, label=name)
        ax.set(xlabel="Genotype uncertainty (%)", xticks=uncertainty)
        style.set_title(ax, f"Minor allele frequency {frequency:.0%}", "Mean and SD of the draws")
    figure.axes[0].set_ylabel("Power over that of GKW")
    style.add_legend(figure.axes[0], loc="lower left")
    figure.savefig(out, dpi=100, facecolor="white")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10, help="of the genotypes, at least 2 (default: 10)")
    parser.add_argument("--nulls", type=int, default=10_000, help="experiments a draw (default: 10,000)")
    parser.add_argument("--alternatives", type=int, default=5_000, help="experiments a draw (default: 5,000)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--figure", default="acar_sun_power.png", help="(default: acar_sun_power.png)")
    args = parser.parse_args(arguments)
    rng = np.random.default_rng(args.seed)
    found = {each: experiment(rng, each, args.draws, args.nulls, args.alternatives) for each in FREQUENCIES}
    print_tables(found)
    draw_figure(found, args.figure)


if __name__ == "__main__":
    main()
