// Random scenarios. Sample i is a function of the seed and i, with the same bits on every CPU.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "network/scenario.hpp"

namespace atcfast {

// A bus takes its case load times max(0, 1 + system error + its area's error + its own error).
struct LoadArea {
    double sigma = 0;
    std::vector<int> buses;
    std::vector<double> bus_sigma;
};

inline constexpr double kWidestScore = 6;

// Units that see the same weather, and so run at the same share of their capacity.
struct Site {
    std::vector<int> units;
    std::vector<double> capacity_mw;
    // For a site that is correlated with others: its row of the copula's Cholesky factor, over the wind and then the
    // solar sites, and its wind speed or solar share at even steps of its normal score, out to kWidestScore.
    std::vector<double> loadings, by_score;
};

struct WindSite : Site {
    double shape = 2, scale = 1;  // of the Weibull speed
    // The power curve: 0 outside its points, and between them linear in the speed or in its cube.
    std::vector<double> speeds, shares;
    bool cubic = false;
};

struct SolarSite : Site {
    double alpha = 1, beta = 1;
};

using OutageLists = std::array<std::vector<int>, 4>;  // of branches, units, converters and DC branches

struct OutageGroup {
    double rate = 0;
    OutageLists rows;
};

// In each row of a table, element e has offset[e] + weight[e] * that row's column source[e].
struct ScaledRows {
    bool empty() const { return source.empty(); }
    double at(std::size_t row, std::size_t e) const { return columns[row * width + source[e]] * weight[e] + offset[e]; }

    std::size_t width = 0;
    std::vector<double> columns, weight, offset;
    std::vector<int> source;
};

// A sample starts from one of its rows, each as likely as any other.
struct History {
    ScaledRows load_mw, gen_mw, p_max, ratings;
    std::vector<OutageLists> outages;  // one for each row
};

struct Uncertainty {
    std::vector<double> load_mw;  // the case's, per bus
    double system_sigma = 0;
    std::vector<LoadArea> areas;  // none keeps the case's loads
    std::vector<WindSite> wind;
    std::vector<SolarSite> solar;
    std::array<std::vector<double>, 4> outage_rates;  // per branch, unit, converter and DC branch
    std::vector<OutageGroup> groups;
    History history;
};

// Not final: the bindings must reach its methods through the vtable of the kernel library that made it.
class Sampler : public ScenarioSource {
public:
    // Throws std::invalid_argument if a size, index or parameter is out of range.
    Sampler(Uncertainty uncertainty, std::uint64_t seed);

    void outages(std::int64_t index, Scenario& out) const override;
    void injections(std::int64_t index, Scenario& out) const override;
    void check_sizes(int buses, int units, int branches, int converters, int dc_branches) const override;

    // Needs a history.
    virtual std::size_t history_row(std::int64_t index) const;

    bool draws_loads() const { return !model_.areas.empty() || !model_.history.load_mw.empty(); }
    bool has_sites() const { return !model_.wind.empty() || !model_.solar.empty(); }
    bool draws_outputs() const { return has_sites() || !model_.history.gen_mw.empty(); }
    bool draws_p_max() const { return has_sites() || !model_.history.p_max.empty(); }
    bool draws_ratings() const { return !model_.history.ratings.empty(); }
    bool has_history() const { return !model_.history.outages.empty(); }
    std::size_t bus_count() const { return model_.load_mw.size(); }
    std::size_t branch_count() const { return model_.outage_rates[0].size(); }
    std::size_t unit_count() const { return model_.outage_rates[1].size(); }

private:
    struct Element {
        int kind, row;
    };
    // Events that happen independently, each with its own probability.
    class Hazards {
    public:
        void add(double rate);
        template <class Visit>
        void draw(std::uint64_t key, std::uint64_t stream, Visit&& visit) const;

    private:
        std::vector<double> sums_;  // of -log(1 - rate)
        double none_ = 1;           // the probability that no event happens
    };

    std::uint64_t key_of(std::int64_t index) const;
    void check_site(const Site& site) const;
    void check_outages(const OutageLists& lists) const;
    void check_history() const;
    void draw_loads(std::uint64_t key, double* load_mw) const;
    void draw_outputs(std::uint64_t key, Scenario& out) const;

    Uncertainty model_;
    std::uint64_t seed_key_;
    std::vector<Element> fallible_;
    Hazards of_elements_, of_groups_;
    std::vector<char> is_sited_;  // per unit
    bool has_copula_ = false;
};

}  // namespace atcfast
