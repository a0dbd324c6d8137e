#include "sweep/sampler.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <string>
#include <utility>

#include "sweep/sampler_random.hpp"

namespace atcfast {
namespace {

// Each part has a stream of its own, so adding wind to a study leaves its loads and outages as they were.
constexpr std::uint64_t outage_stream = 0, first_wind_stream = 1ull << 32, first_solar_stream = 2ull << 32;

// More than -log of the smallest uniform, so an element with this hazard always fails.
constexpr double certain_hazard = 40;

void require(bool holds, const char* what) {
    if (!holds) throw std::invalid_argument(std::string("sampler: ") + what);
}

bool is_positive(double value) { return value > 0 && std::isfinite(value); }

void check_rows(const std::vector<int>& rows, const std::vector<double>& values, std::size_t row_count) {
    require(rows.size() == values.size(), "rows and their values differ in number");
    for (int row : rows) require(row >= 0 && static_cast<std::size_t>(row) < row_count, "a row is out of range");
    for (double value : values) require(std::isfinite(value), "a value is not finite");
}

double power_share(const WindSite& site, double speed) {
    if (speed < site.speeds.front() || speed >= site.speeds.back()) return 0;
    const auto after = static_cast<std::size_t>(std::ranges::upper_bound(site.speeds, speed) - site.speeds.begin());
    const auto scaled = [&](double v) { return site.cubic ? v * v * v : v; };
    const double low = scaled(site.speeds[after - 1]), high = scaled(site.speeds[after]);
    const double rise = site.shares[after] - site.shares[after - 1];
    return site.shares[after - 1] + rise * (scaled(speed) - low) / (high - low);
}

void set_outputs(const Site& site, double share, double* gen_mw) {
    for (std::size_t k = 0; k < site.units.size(); ++k) gen_mw[site.units[k]] = share * site.capacity_mw[k];
}

}  // namespace

Sampler::Sampler(Uncertainty uncertainty, std::uint64_t seed)
    : model_(std::move(uncertainty)), seed_key_(random::mix(seed + random::golden_gamma)) {
    require(std::isfinite(model_.system_sigma), "a load error is not finite");
    for (const LoadArea& area : model_.areas) {
        require(std::isfinite(area.sigma), "a load error is not finite");
        check_rows(area.buses, area.bus_sigma, bus_count());
        for (int bus : area.buses) listed_load_mw_.push_back(model_.load_mw[static_cast<std::size_t>(bus)]);
    }
    for (const WindSite& site : model_.wind) {
        check_rows(site.units, site.capacity_mw, unit_count());
        require(is_positive(site.shape) && is_positive(site.scale), "Weibull parameters must be positive");
        require(site.speeds.size() >= 2 && site.speeds.size() == site.shares.size() &&
                    std::ranges::is_sorted(site.speeds) &&
                    std::ranges::all_of(site.speeds, [](double speed) { return std::isfinite(speed); }),
                "a power curve needs two or more rising speeds, each with its share");
    }
    for (const SolarSite& site : model_.solar) {
        check_rows(site.units, site.capacity_mw, unit_count());
        require(is_positive(site.alpha) && is_positive(site.beta), "Beta parameters must be positive");
    }
    double total = 0;
    for (std::size_t kind = 0; kind < model_.outage_rates.size(); ++kind) {
        for (std::size_t row = 0; row < model_.outage_rates[kind].size(); ++row) {
            const double rate = model_.outage_rates[kind][row];
            require(rate >= 0 && rate <= 1, "an outage rate is outside 0 to 1");
            if (rate == 0) continue;
            total += rate < 1 ? -random::log(1 - rate) : certain_hazard;
            hazard_.push_back(total);
            fallible_.push_back({static_cast<int>(kind), static_cast<int>(row)});
        }
    }
    intact_probability_ = random::exp(-total);
}

void Sampler::check_sizes(int buses, int units, int branches, int converters, int dc_branches) const {
    const int rows[] = {branches, units, converters, dc_branches};
    require(std::cmp_equal(bus_count(), buses), "made for another number of buses");
    for (std::size_t kind = 0; kind < model_.outage_rates.size(); ++kind)
        require(std::cmp_equal(model_.outage_rates[kind].size(), rows[kind]), "made for a grid of another size");
}

std::uint64_t Sampler::key_of(std::int64_t index) const {
    return random::mix(seed_key_ + random::golden_gamma * static_cast<std::uint64_t>(index));
}

// Lay the elements end to end, each as long as its hazard, and drop a Poisson process of rate 1 on that line:
// an element is hit with probability 1 - exp(-hazard), its rate, whatever happens to the others. The cost is
// one exponential step per outage instead of one draw per element.
void Sampler::outages(std::int64_t index, Scenario& out) const {
    std::vector<int>* const lists[] = {&out.branch_outages, &out.gen_outages, &out.converter_outages,
                                       &out.dc_branch_outages};
    for (std::vector<int>* list : lists) list->clear();
    random::Stream stream(key_of(index), outage_stream);
    double u = stream.uniform();
    if (u <= intact_probability_) return;
    double position = 0;
    for (auto hit = hazard_.begin();; position = *hit++, u = stream.uniform()) {
        hit = std::upper_bound(hit, hazard_.end(), position - random::log(u));
        if (hit == hazard_.end()) return;
        const Element element = fallible_[static_cast<std::size_t>(hit - hazard_.begin())];
        lists[element.kind]->push_back(element.row);
    }
}

void Sampler::injections(std::int64_t index, Scenario& out) const {
    const std::uint64_t key = key_of(index);
    out.load_mw.clear();
    out.gen_mw.clear();
    if (draws_loads()) {
        out.load_mw.assign(model_.load_mw.begin(), model_.load_mw.end());
        draw_loads(key, out.load_mw.data());
    }
    if (draws_outputs()) {
        out.gen_mw.assign(unit_count(), std::numeric_limits<double>::quiet_NaN());
        draw_outputs(key, out.gen_mw.data());
    }
}

void Sampler::draw_loads(std::uint64_t key, double* load_mw) const {
    random::Normals normals(key, 1 + model_.areas.size() + listed_load_mw_.size());
    const double system_factor = 1 + model_.system_sigma * normals.next();
    const double* base_mw = listed_load_mw_.data();
    for (const LoadArea& area : model_.areas) {
        const double area_factor = system_factor + area.sigma * normals.next();
        for (std::size_t done = 0, count; done < area.buses.size(); done += count, base_mw += count) {
            // The arithmetic is kept apart from the scattered stores, which would stop it from vectorising.
            alignas(64) double drawn_mw[256];
            count = std::min(area.buses.size() - done, std::size(drawn_mw));
            const float* errors = normals.take(count);
            const double* sigma = area.bus_sigma.data() + done;
            for (std::size_t k = 0; k < count; ++k) {
                const double factor = area_factor + sigma[k] * errors[k];
                drawn_mw[k] = base_mw[k] * (0.5 * (factor + std::abs(factor)));
            }
            const int* buses = area.buses.data() + done;
#pragma GCC unroll 4
            for (std::size_t k = 0; k < count; ++k) load_mw[buses[k]] = drawn_mw[k];
        }
    }
}

void Sampler::draw_outputs(std::uint64_t key, double* gen_mw) const {
    std::uint64_t stream = first_wind_stream;
    for (const WindSite& site : model_.wind) {
        const double speed = random::Stream(key, stream++).weibull(site.shape, site.scale);
        set_outputs(site, power_share(site, speed), gen_mw);
    }
    stream = first_solar_stream;
    for (const SolarSite& site : model_.solar)
        set_outputs(site, random::Stream(key, stream++).beta(site.alpha, site.beta), gen_mw);
}

}  // namespace atcfast
