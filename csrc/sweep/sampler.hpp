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

// Units that see the same weather, and so run at the same share of their capacity.
struct Site {
    std::vector<int> units;
    std::vector<double> capacity_mw;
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

struct Uncertainty {
    std::vector<double> load_mw;  // the case's, per bus
    double system_sigma = 0;
    std::vector<LoadArea> areas;  // none keeps the case's loads
    std::vector<WindSite> wind;
    std::vector<SolarSite> solar;
    std::array<std::vector<double>, 4> outage_rates;  // per branch, unit, converter and DC branch
};

// Not final: the bindings must reach its methods through the vtable of the kernel library that made it.
class Sampler : public ScenarioSource {
public:
    // Throws std::invalid_argument if a size, index or parameter is out of range.
    Sampler(Uncertainty uncertainty, std::uint64_t seed);

    void outages(std::int64_t index, Scenario& out) const override;
    void injections(std::int64_t index, Scenario& out) const override;
    void check_sizes(int buses, int units, int branches, int converters, int dc_branches) const override;

    bool draws_loads() const { return !model_.areas.empty(); }
    bool draws_outputs() const { return !model_.wind.empty() || !model_.solar.empty(); }
    std::size_t bus_count() const { return model_.load_mw.size(); }
    std::size_t unit_count() const { return model_.outage_rates[1].size(); }

private:
    struct Element {
        int kind, row;
    };

    std::uint64_t key_of(std::int64_t index) const;
    void draw_loads(std::uint64_t key, double* load_mw) const;
    void draw_outputs(std::uint64_t key, double* gen_mw) const;

    Uncertainty model_;
    std::uint64_t seed_key_;
    std::vector<double> listed_load_mw_;  // of the areas' buses, end to end
    std::vector<Element> fallible_;
    std::vector<double> hazard_;  // running sum of -log(1 - rate) over fallible_
    double intact_probability_ = 1;
};

}  // namespace atcfast
